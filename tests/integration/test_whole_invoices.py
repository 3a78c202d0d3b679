"""A whole invoice, a credit note, a fee and a warning, through a worker to every surface."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.app import ROOT, App
from tests.support.browser import open_page

EXAMPLES = ROOT / "examples" / "billing.jsonl"
CONFIG = "strict = false\n" + (ROOT / "examples" / "billing.toml").read_text()
MARKUP = "<img src=x onerror=alert(1)>"
SHOP = {"account": "shop", "currency": "EUR"}
WARNED = SHOP | {"id": "warned", "lines": [{"amount": "1.00", MARKUP: "0.25"}]}
DISCOUNTED = SHOP | {"id": "off", "lines": [{"quantity": 2, "unit_price": 5, "discount": 10}]}


@pytest.fixture(scope="module")
def shop(broker, tmp_path_factory):
    app = App(broker, tmp_path_factory.mktemp("whole_invoices"))
    app.create_topic(partitions=1)
    app.configure(CONFIG)
    try:
        app.worker = app.start()
        app.publishing = app.run("publish", EXAMPLES).stderr
        app.produce([WARNED, DISCOUNTED])
        app.report = app.worker.accounted_for(7)
        yield app
    finally:
        app.close()


def test_the_events_the_report_and_the_metric(shop):
    events = shop.settled()
    assert [e["settled_amount"] for e in events] == [
        "71.23",
        "-21.77",
        "15.00",
        "-5.00",
        "8.71",
        "1.00",
    ]
    assert events[0]["invoice"]["due"] == "43.13"
    assert [[part["amount"] for part in e["split"]] for e in events[2:4]] == [
        ["0.74", "14.26"],
        ["0.00", "-5.00"],
    ]
    assert shop.report["counts"] == {"settled": 6, "rejected": 1, "duplicates": 0, "warnings": 1}
    metrics = shop.worker.get("/metrics")[1]
    assert 'halfcent_warnings_total{code="unread_field",partition="0"} 1.0' in metrics
    assert 'halfcent_warnings_total{code="doubtful_field",partition="0"} 0.0' in metrics
    assert "line 5: warning: lines.0.deposit" in shop.publishing


def test_the_page_shows_a_senders_field_name_as_text(shop, browser):
    page, errors = open_page(browser, shop.worker, viewport={"width": 360, "height": 700})
    expect(page.locator("#warning-kinds strong")).to_have_text(f"unread_field lines.{MARKUP}")
    expect(page.locator("#warned")).to_be_visible()
    expect(page.locator("#warnings")).to_have_text("1")
    assert (page.locator("#warned img").count(), errors) == (0, [])
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(
    ("command", "phrases"),
    [
        ("drift", [f"unread_field  lines.{MARKUP}"]),
        ("doctor", [f"/0/5 would be warned of as unread_field: lines.0.{MARKUP}"]),
        ("trace warned", [f"warning     lines.0.{MARKUP}: '0.25' is not read"]),
        ("trace inv-2", ["3 x 19.99 = 59.97, less 10% (-6.00) makes 53.97", "due         43.13"]),
        (
            "trace credit-1",
            ["'a': quantity -1, net -17.99, tax -3.78", "withheld    -2.70", "leaves 49.46"],
        ),
        ("trace sale-1", ["fees", "parts       processor: 0.74, seller: 14.26"]),
    ],
)
def test_each_command_tells_of_them(shop, command, phrases):
    text = shop.run(*command.split()).stdout
    assert all(phrase in text for phrase in phrases), text


def test_an_unread_field_settles_on_replay_once_it_is_mapped(shop):
    """This comes last, as it replaces the worker."""
    shop.worker.stop()
    shop.configure(f'{CONFIG}\n[input]\nline_discount_percent = "discount"')
    worker = shop.start()
    assert "Replayed 1 " in shop.run("replay", "--code", "unread_field").stderr
    worker.accounted_for(8)
    records = json.loads(shop.run("trace", "off", "--json").stdout)["records"]
    assert [(r["outcome"], r.get("code")) for r in records] == [
        ("settled", None),
        ("rejected", "unread_field"),
    ]
    assert records[0]["event"]["settled_amount"] == "9.00"
