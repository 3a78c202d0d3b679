"""Refunds, from `publish` and `replay` to `trace`, `doctor` and the audit."""

import json
import time
from copy import deepcopy

import pytest

from halfcent.settings.load import load_settings
from halfcent.state.charges import charge_name
from tests.integration.test_audit_after_retention import copy_of, expire, next_second, run_audit
from tests.integration.test_billing import RATE, move_a_cent
from tests.integration.test_settling import validator
from tests.support.app import App, error_of

CONFIG = """
default_policy = "refundable"
compare = ["half_even", "carry_forward", "refundable"]
duplicate_window_ids = 2
[policies.metered]
carry = true
refundable_days = 30
[policies.payout]
increment = "{}"
split = true
fx = true
refundable_days = 30
"""
PARTIES = [{"party": party, "weight": weight} for party, weight in zip("abc", "133", strict=True)]


def sent(identifier, amount=None, **fields):
    money = {"amount": amount, "currency": "USD"} if amount else {}
    return {"id": identifier, "account": "shop", **money, **fields}


CHARGES = [
    sent("early", "-1.00", refund_of="order"),
    sent("order", "3.545"),
    sent("use-1", "0.004", policy="metered"),
    sent("use-2", "1.004", policy="metered"),
    sent("wire", "10.00", policy="payout", fx=RATE, split=PARTIES),
    sent("wire-1", "-0.03", refund_of="wire"),
    sent("plain", "1.005", policy="half_even", account=None),
]
REFUNDS = [
    sent("order-1", "-0.515", refund_of="order"),
    sent("wire-2", "-3.33", refund_of="wire"),
    sent("use-2-all", refund_of="use-2"),
    sent("use-3", "0.004", policy="metered"),
    sent("greedy", "-9.00", refund_of="order"),
    sent("wire-all", refund_of="wire"),
    sent("order", "3.545"),
    sent("use-2-all", refund_of="use-2"),
    sent("orphan", refund_of="nothing"),
]
CSV = "id,account,amount,currency,refund_of\norder-all,shop,,,order\n"
FIRST_REFUND = 6  # the number of events before those of REFUNDS


@pytest.fixture(scope="module")
def shop(broker, tmp_path_factory):
    """The payout policy changes between the charges and their refunds."""
    app = App(broker, tmp_path_factory.mktemp("refunds"))
    app.create_topic(partitions=1)
    try:
        app.configure(CONFIG.format("0.01"))
        app.produce(CHARGES)
        worker = app.start()
        worker.accounted_for(len(CHARGES))
        worker.stop()
        next_second()
        app.configure(CONFIG.format("1"))
        worker = app.start()
        app.run("publish", "-", stdin="\n".join(map(json.dumps, REFUNDS)))
        worker.accounted_for(len(CHARGES + REFUNDS))
        app.between_ms = int(time.time() * 1000)
        next_second()
        app.run("replay", "--code", "unknown_charge")
        app.run("publish", "-", stdin=CSV)
        app.report = worker.accounted_for(len(CHARGES + REFUNDS) + 3)
        worker.stop()
        app.events = app.settled()
        yield app
    finally:
        app.close()


def said_of(app, identifier, tamper, expired=0):
    events = deepcopy(app.events)
    tamper(next(event for event in events if event["id"] == identifier))
    report, found = run_audit(app, copy_of(app, events, expired))
    assert ("wrong", identifier) in found
    assert {id for _, id in found} <= {identifier, None}, "no other event is blamed"
    return " ".join(difference.message for difference in report.differences)


def a_cent_more(event):
    """Every figure of the event agrees with the others."""
    event |= {"settled_amount": "-0.53", "settled_minor_units": -53, "drift": "-0.015"}
    event["refund"] |= {"refunded": "0.53", "remaining": "3.02"}


def test_a_refund_before_its_charge_is_unknown_and_replay_settles_it(shop):
    letters = [(json.loads(m.value())["id"], error_of(m)["code"]) for m in shop.rejected()]
    assert letters == [
        ("early", "unknown_charge"),
        ("greedy", "refund_exceeds_charge"),
        *[("orphan", "unknown_charge")] * 2,
    ]
    assert [(e["id"], e["settled_amount"], e["refund"]) for e in shop.events[-2:]] == [
        ("early", "-1.00", {"of": "order", "refunded": "1.52", "remaining": "2.03"}),
        ("order-all", "-2.03", {"of": "order", "refunded": "3.55", "remaining": "0.00"}),
    ]


def test_refunds_fit_their_schemas(shop):
    for record in shop.read(shop.topic):
        validator("transaction").validate(json.loads(record.value()))
    for event in shop.events:
        validator("settled").validate(event)
    assert not validator("transaction").is_valid(sent("no amount", currency="USD"))
    assert not validator("transaction").is_valid({"id": "x", "amount": "-1", "refund_of": "y"})


def test_trace_shows_a_charge_with_its_refunds_and_a_refund_with_its_charge(shop):
    charge, repeat = json.loads(shop.run("trace", "order", "--json").stdout)["records"]
    refunds = [(refund["id"], refund["remaining"]) for refund in charge["refunds"]]
    assert refunds == [("order-1", "3.03"), ("early", "2.03"), ("order-all", "0.00")]
    assert repeat["outcome"] == "duplicate"
    text = shop.run("trace", "wire-all").stdout
    assert "its charge  wire at 9.23 EUR" in text
    assert f"payout ({shop.events[3]['policy_version']}), chosen by its charge" in text


def test_doctor_copes_with_refunds_among_the_latest_records(shop):
    assert "would refund 'order'" in shop.run("doctor").stdout


def test_the_audit_passes_the_true_history(shop):
    report = shop.json("audit")
    assert (report["differences"], report["not_checked"]) == ([], [])
    assert report["checked"] == {"settled": 13, "rejected": 4, "duplicates": 2}


@pytest.mark.parametrize("expired", [2, 4, FIRST_REFUND, 9])
def test_the_audit_passes_refunds_whose_charges_events_have_expired(shop, expired):
    report, found = run_audit(shop, copy_of(shop, shop.events, expired))
    assert (found, report.without_charge) == (set(), 0), report.differences


def test_the_audit_passes_refunds_of_charges_from_before_since(shop):
    report, found = run_audit(shop, since_ms=shop.between_ms)
    assert (found, report.without_charge) == (set(), 0), report.differences
    assert 2 <= report.checked["settled"] <= len(shop.events) - FIRST_REFUND


@pytest.mark.parametrize("expired", [0, FIRST_REFUND])
def test_the_audit_names_a_refund_of_a_cent_too_much(shop, expired):
    said = said_of(shop, "order-1", a_cent_more, expired)
    assert "settled_amount is '-0.53' and should be '-0.52'" in said
    assert "refund.remaining is '3.02' and should be '3.03'" in said


@pytest.mark.parametrize(
    ("tamper", "phrase"),
    [
        (lambda event: move_a_cent(event["split"], "amount"), "split.0.amount is"),
        (lambda event: event["refund"].update(of="order"), "refund.of is 'order'"),
        (lambda event: event.pop("refund"), "refund is 'None'"),
        (lambda event: event["conversion"]["rates"].update({"EUR/USD": "1.1"}), "rates is"),
    ],
)
def test_the_audit_names_a_changed_detail_of_a_refund(shop, tamper, phrase):
    assert phrase in said_of(shop, "wire-2", tamper)


def test_the_audit_names_a_charge_that_settled_again_after_the_duplicate_window(shop):
    (repeat,) = [m for m in shop.read(shop.topic)[2:] if json.loads(m.value())["id"] == "order"]
    again = shop.events[0] | {"source": f"{shop.topic}/0/{repeat.offset()}"}
    report, _ = run_audit(shop, copy_of(shop, [*shop.events, again], 0))
    assert any("within its refundable_days" in found.message for found in report.differences)


def test_the_audit_passes_once_the_dead_letters_of_refunds_have_expired(shop):
    expire(shop, f"{shop.topic}.rejected")
    report, found = run_audit(shop)
    assert found == set(), report.differences


def test_once_the_input_has_expired_the_truth_passes_and_a_refund_past_its_charge_does_not(shop):
    """The tests above need the input."""
    expire(shop, shop.topic)
    assert run_audit(shop)[1] == set()
    said = said_of(shop, "order-all", lambda event: event.update(amount="-3.03"))
    assert "its refunds ask for more than the 3.55 of charge 'order'" in said


def test_a_refund_whose_charge_is_forgotten_is_checked_by_itself_and_the_audit_says_so(shop):
    """This comes last, as it deletes charges from the table as their expiry does."""
    carry = load_settings(shop.config, {}, {}).topics.carry
    for charge in ("order", "wire"):
        shop.produce([None], carry, key=f"0/{charge_name('shop', charge)}", partition=0)
    report, found = run_audit(shop, copy_of(shop, shop.events, FIRST_REFUND))
    assert found == set(), report.differences
    assert "how 5 refunds follow from their charges, which have expired" in report.not_checked
    said = said_of(shop, "order-1", lambda e: e["refund"].update(remaining="-0.01"), FIRST_REFUND)
    assert "no charge could be refunded so" in said
