"""The dashboard in Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]
WIDTHS = (1280, 320)
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(args=QUIET_FLAGS, executable_path=chromium)


def open_page(browser, worker, address="", **options):
    page, errors = browser.new_page(**options), []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto(worker.url + address)
    return page, errors


def wide_and_narrow(browser, worker, address="", picture=None):
    """Give a page of each width. After its test, it must fit, and have had no fault of its own."""
    for width in WIDTHS:
        page, errors = open_page(browser, worker, address, viewport={"width": width, "height": 700})
        yield page
        if picture:
            page.screenshot(path=f"{picture}-{width}.png", full_page=True)
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width
        assert [error for error in errors if "Failed to load resource" not in error] == []
        page.close()


def downloaded(page, link):
    """Give the name and the bytes of the file."""
    with page.expect_download() as download:
        page.click(link)
    return download.value.suggested_filename, download.value.path().read_bytes()
