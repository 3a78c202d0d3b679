"""The page's verdict, search and breakdowns, held against the commands and a real archive."""

import re
import subprocess
import threading
from contextlib import contextmanager
from itertools import count

import pytest
from playwright.sync_api import expect

from tests.support.app import HALFCENT
from tests.support.browser import downloaded, wide_and_narrow
from tests.support.samples import transaction
from tests.support.waiting import wait_until

BY_HALF_EVEN = [transaction(n, f"{n}.0{n % 2}5", paid=f"{n}.0{n % 2 * 2}") for n in range(200)]
IN_EUROS = transaction("euro", "1.005", "EUR", paid="1.01")


@pytest.mark.parametrize(
    ("setting", "more", "verdict", "green"),
    [
        ("", [], "half_even fits", ["100%"]),
        ('charged_tolerance = "0"', [], "Which policy fits is not known", []),
        ("", [IN_EUROS], "No compared policy fits all 201", []),
    ],
)
def test_the_page_gives_the_commands_verdict(app, browser, setting, more, verdict, green):
    app.configure(f'{setting}\n[input]\ncharged = "paid"')
    app.create_topic(partitions=1)
    app.produce([*BY_HALF_EVEN, *more])
    worker = app.start()
    worker.accounted_for(200 + len(more))
    (said,) = (line for line in app.run("drift").stdout.splitlines() if line.startswith(verdict))
    for page in wide_and_narrow(browser, worker):
        expect(page.locator("#shadow-meaning")).to_have_text(said.replace("`", ""))
        expect(page.locator(".share.whole")).to_have_text(green)
        expect(page.locator("#verdict")).to_have_text("One thing needs a look")


def test_a_search_says_how_far_it_looked_and_sums_up_repeats(app, browser, tmp_path):
    app.configure('[input]\ncharged = "paid"\ntime = "at"')
    worker = app.start().ready()
    first, repeated = (
        transaction(name, account="a", paid="3.54", at="2026-01-02T03:04:05Z") for name in "xy"
    )
    between = (transaction(n, account="a", at="2026-01-02") for n in range(55_000))
    app.produce([first, *between, first, *[repeated] * 301], key="a")
    worker.accounted_for(55_303)
    for page in wide_and_narrow(browser, worker, "#id=x", tmp_path / "search"):
        expect(page.locator("#found")).to_contain_text("latest 50,000 offsets")
        expect(page.locator("#found")).not_to_contain_text("expired")
        page.fill("#search-id", "y ")
        page.keyboard.press("Enter")
        expect(page.locator("#found strong")).to_have_text(["settled", "duplicate \u00d7 300"])
        for line in ("time2026-01-02 03:04:05 UTC", "charged3.54", "deviation0.01"):
            expect(page.locator("#found")).to_contain_text(line)
    printed = app.run("trace", "y").stdout
    assert re.search(r"time +2026-01-02T03:04:05Z.*charged +3.54\s+deviation +0.01", printed, re.S)
    assert printed.count("duplicate:") == 1


@contextmanager
def flowing(app):
    """Events are published, and an archiver follows them."""
    stop = threading.Event()

    def publish():
        for number in count():
            app.produce(transaction(f"{number}-{n}", metadata={"shop": "Müller"}) for n in range(9))
            if stop.is_set():
                return

    publisher = threading.Thread(target=publish)
    with subprocess.Popen([*HALFCENT, "archive", "--config", app.config]) as archiver:
        publisher.start()
        try:
            yield
        finally:
            stop.set()
            publisher.join()
            archiver.terminate()


def test_a_breakdown_on_postgresql_while_events_flow(app, browser, postgres, tmp_path):
    app.configure(f'archive_url = "{postgres.url}"\n[accounts]\ntax = "3800 VAT"')
    app.create_topic(partitions=2)
    app.produce(transaction(n, f"{n}.005", metadata={"shop": f"shop-{n}"}) for n in range(150))
    worker = app.start()
    worker.accounted_for(150)
    month = worker.dashboard()["today"][:7]
    with flowing(app):
        target = f"/api/report?period={month}&by=metadata.shop"
        wait_until(lambda: "Müller" in worker.get(target)[1], "the archiver to follow")
        for page in wide_and_narrow(browser, worker, "#by=metadata.shop", tmp_path / "live"):
            expect(page.locator("#by-status")).to_contain_text("The breakdown is not final")
            expect(page.locator("#by-status")).not_to_contain_text("halfcent archive")
            names = page.locator("#period-by [scope=row]").all_inner_texts()
            assert [name for name in names if name != "Müller"][:2] == ["shop-149", "shop-148"]
            expect(page.locator("#by-total th")).to_have_text(["The rest: 51 more", "Total in USD"])
            name, content = downloaded(page, "#by-csv")
            assert name == f"halfcent-report-{month}-by-metadata.shop-not-final.csv"
            assert content.startswith(b"\xef\xbb\xbfperiod,")
            assert "Müller".encode() in content
            assert b"(not final)" in downloaded(page, "#period-journal")[1]
            page.fill("#filter", "SHOP-14")
            expect(page.locator("#period-by [scope=row]")).to_have_count(11)
        assert "INCOMPLETE" not in app.run("report", "--period", month, "--by", "account").stderr

    postgres.stop()
    for page in wide_and_narrow(browser, worker, "#by=account"):
        expect(page.locator("#by-status")).to_contain_text("There is no breakdown")
        expect(page.locator("#period-total")).to_contain_text("Total in USD")


def test_a_closed_month_stays_final_while_the_archive_is_behind(app, browser, tmp_path):
    config = f'archive_url = "sqlite:///{tmp_path / "archive.db"}"\n[input]\ntime = "at"'
    taxes = [{"rate": "21"}, {"rate": "15", "withheld": True}]
    invoice = transaction("bill", None, policy="invoice", lines=[{"amount": "100", "taxes": taxes}])
    app.configure(config)
    app.create_topic(partitions=1)
    worker = app.start().ready()
    app.run("archive", "--until-end")
    app.produce(event | {"at": "2024-02-10"} for event in (invoice, transaction("plain")))
    worker.accounted_for(2)
    worker.stop()
    app.configure(f"close_after_days = 0\n{config}")
    worker = app.start().ready()
    for page in wide_and_narrow(browser, worker, "#period=2024-02&by=tax"):
        expect(page.locator("#period-status")).to_contain_text("2024-02 is final.")
        expect(page.locator("#period-total td")).to_have_text(["+0.005", "124.55", "2"])
        page.click("text=Show")
        expect(page.locator("#by-status")).to_contain_text(
            "closed, but its breakdown is incomplete"
        )
        expect(page.locator("#one-period")).not_to_contain_text("not final")
    printed = app.run("report", "--period", "2024-02", "--by", "tax", status=1).stdout
    assert printed.startswith("2024-02, closed")

    app.run("archive", "--until-end")
    for page in wide_and_narrow(
        browser, worker, "#period=2024-02&by=metadata.shpo", tmp_path / "closed"
    ):
        expect(page.locator("#by-status")).to_contain_text("has a value for 'metadata.shpo'")
        page.fill("#by", "tax")
        page.keyboard.press("Enter")
        expect(page.locator("#by-notes")).to_contain_text("Withheld tax")
        expect(page.locator("#by-total td")).to_contain_text(["+0.005", "124.55"])
        assert downloaded(page, "#period-journal")[0] == "halfcent-journal-2024-02.csv"
