"""Invoices, splits and market rates, from `publish` to `trace` and the audit."""

import json
from copy import deepcopy
from decimal import Decimal

import pytest

from tests.integration.test_audit_after_retention import copy_of, expire, run_audit
from tests.integration.test_settling import validator
from tests.support.app import ROOT, App
from tests.support.billing_samples import POLICIES, policies_toml
from tests.support.model import Model

INVOICES = ROOT / "examples" / "invoices.jsonl"
COMPARE = ["half_even", "invoice_line_tax"]
HALVES = [{"party": "seller", "weight": "1"}, {"party": "platform", "weight": "1"}]
RATE = {"pair": "EUR/USD", "rate": "1.0837"}
OTHERS = [
    {"account": "shop", "currency": "USD"} | fields
    for fields in [
        {"id": "order", "amount": "99.99", "policy": "split", "split": HALVES},
        {"id": "play-1", "amount": "0.01", "policy": "royalties", "split": HALVES},
        {"id": "play-2", "amount": "0.01", "policy": "royalties", "split": HALVES},
        {"id": "wire", "amount": "1000000", "policy": "market_rate", "fx": RATE},
        {"id": "payout", "amount": "10.00", "policy": "payout", "fx": RATE, "split": HALVES},
        {"id": "tip-1", "account": "b", "amount": "0.015", "policy": "royalties", "split": HALVES},
        {"id": "tip-2", "account": "b", "amount": "0.015", "policy": "royalties", "split": HALVES},
    ]
]
SENT = [*map(json.loads, INVOICES.read_text().splitlines()), *OTHERS]


@pytest.fixture(scope="module")
def billed(broker, tmp_path_factory):
    app = App(broker, tmp_path_factory.mktemp("billing"))
    app.create_topic(partitions=1)
    app.configure(f"compare = {COMPARE}\n{policies_toml()}")
    others = app.directory / "others.jsonl"
    others.write_text("\n".join(map(json.dumps, OTHERS)))
    try:
        worker = app.start()
        app.run("publish", INVOICES)
        app.run("publish", others)
        app.report = worker.accounted_for(len(SENT))
        worker.stop()
        app.events = app.settled()
        yield app
    finally:
        app.close()


def findings(app, identifier, tamper):
    events = deepcopy(app.events)
    tamper(next(event for event in events if event["id"] == identifier))
    report, found = run_audit(app, copy_of(app, events, 0))
    assert ("wrong", identifier) in found
    assert {id for _, id in found} <= {identifier, None}, "no other event is blamed"
    return " ".join(difference.message for difference in report.differences)


def move_a_cent(items, field):
    for item, change in zip(items, ("-0.01", "0.01"), strict=False):
        item[field] = str(Decimal(item[field]) + Decimal(change))


def change_the_rate(event):
    event["conversion"]["rates"]["EUR/USD"] = "1.0838"


def test_published_events_settle_as_the_model_does_and_fit_their_schemas(billed):
    model = Model()
    model.configure(COMPARE, policies=POLICIES)
    for sent, record, event in zip(SENT, billed.read(billed.topic), billed.events, strict=True):
        validator("transaction").validate(json.loads(record.value()))
        validator("settled").validate(event)
        found, wanted = model.check(sent, event)
        assert found == wanted
    model.assert_equals(billed.report)
    settled = {event["id"]: event["settled_amount"] for event in billed.events}
    assert (settled["inv-1"], settled["wire"]) == ("334.99", "922764.60")


@pytest.mark.parametrize(
    ("identifier", "phrase"),
    [
        ("inv-1", "55.83 at 20% on 279.16"),
        ("order", "by seller: 1, platform: 1; an odd 0.01 goes to the largest remainder"),
        ("wire", "at 1 EUR = 1.0837 USD"),
    ],
)
def test_trace_explains_each_kind(billed, identifier, phrase):
    assert phrase in billed.run("trace", identifier).stdout


def test_the_audit_passes_the_true_history(billed):
    report = billed.json("audit")
    assert (report["differences"], report["not_checked"]) == ([], [])
    assert report["checked"]["settled"] == len(SENT)


def test_a_carried_split_passes_when_the_event_that_left_its_carry_has_expired(billed):
    report, found = run_audit(billed, copy_of(billed, billed.events, len(SENT) - 1))
    assert (found, report.checked["settled"]) == (set(), 1)


def test_the_audit_names_a_cent_of_tax_moved_to_another_line(billed):
    said = findings(billed, "inv-1", lambda event: move_a_cent(event["invoice"]["lines"], "tax"))
    assert "invoice.lines.0.tax is '13.66' and should be '13.67'" in said
    assert "invoice.lines.1.tax is '13.67' and should be '13.66'" in said


@pytest.mark.parametrize("identifier", ["order", "payout"])
def test_the_audit_names_a_cent_moved_between_parties(billed, identifier):
    said = findings(billed, identifier, lambda event: move_a_cent(event["split"], "amount"))
    assert "split.0.amount is" in said
    assert "split.1.amount is" in said


def test_the_audit_names_a_carried_cent_paid_to_the_same_party_twice(billed):
    said = findings(billed, "play-2", lambda event: move_a_cent(event["split"][::-1], "amount"))
    assert "split.0.amount is '0.01' and should be '0.00'" in said


def test_the_audit_names_a_changed_rate(billed):
    assert "1.0838" in findings(billed, "wire", change_the_rate)


def test_once_the_input_has_expired_the_truth_passes_and_a_changed_rate_does_not(billed):
    """This comes last, as the others need the input."""
    expire(billed, billed.topic)
    report, found = run_audit(billed)
    assert (found, report.checked["settled"]) == (set(), len(SENT))
    assert any("expired lines or weights" in limit for limit in report.not_checked)
    assert "settled_amount is '922764.60'" in findings(billed, "wire", change_the_rate)
