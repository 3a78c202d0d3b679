"""Voids: what they take back, when they are refused, and where they are booked."""

import random
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pytest

import halfcent
from halfcent import Processor, Rejected
from tests.policies.test_billing_properties import SEEDS, any_invoice, any_policy, worker
from tests.simulation.voids import figures_of
from tests.support.offline import Offline
from tests.support.samples import transaction

REFUNDABLE = 'default_policy = "p"\n[policies.p]\nrefundable_days = 365\n'


def void(of, identifier=None, **more):
    return {"id": identifier or f"void-{of}", "account": "a", "void_of": of, **more}


def as_the_command_sends(event):
    return void(event["id"]) | {"halfcent.original": event}


def charge(identifier="c", amount="10.005", **more):
    return transaction(identifier, amount, account="a", **more)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_event_and_its_void_add_up_to_nothing_in_every_figure(seed):
    chance = random.Random(seed)
    policy = any_policy(chance)
    is_remembered = seed % 2 == 0
    offline = worker(**policy, refundable_days=365 * is_remembered)
    events = offline.send(*(any_invoice(chance, policy) for _ in range(12)))[0]
    voids, errors = offline.send(
        *(void(e["id"]) if is_remembered else as_the_command_sends(e) for e in events)
    )
    assert events
    assert not errors
    for event, taken_back in zip(events, voids, strict=True):
        assert figures_of(taken_back) == {at: -own for at, own in figures_of(event).items()}
    for row in offline.report["applied"]:
        assert not any(Fraction(row[own]) for own in ("settled_total", "unrounded_total", "drift"))


def test_a_void_has_its_reason_and_the_originals_metadata_and_policy_version():
    offline = Offline(REFUNDABLE)
    original = offline.one(charge(metadata={"entity": "de"}))
    offline.restart(REFUNDABLE + 'mode = "floor"')
    event = offline.one(void("c", reason="wrong rate", metadata={"entity": "fr"}))
    assert (event["settled_amount"], event["drift"]) == ("-10.01", "-0.005")
    assert (event["void_of"], event["reason"]) == ("c", "wrong rate")
    assert all(event[name] == original[name] for name in ("metadata", "policy_version"))


def test_an_event_is_voided_once_whoever_asks_and_however_late():
    offline = Offline()
    original = offline.one(charge())
    asked = as_the_command_sends(original)
    assert len(offline.send(asked, asked | {"id": "another"})[0]) == 1
    offline.now_ms += 400 * 86_400_000
    offline.one(charge("moves-the-window"))
    offline.restart()
    assert offline.send(asked, asked | {"id": "a-year-later"}) == ([], [])


def test_refunds_are_voided_before_their_charge_and_a_voided_charge_takes_none():
    offline, refund = Offline(REFUNDABLE), {"account": "a", "refund_of": "c", "refund_all": True}
    offline.send(charge(), refund | {"id": "r1"})
    assert offline.one(void("c", "early"))["code"] == "refund_exceeds_charge"
    assert offline.one(void("r1"))["settled_amount"] == "10.01"
    assert offline.one(refund | {"id": "r2"})["settled_amount"] == "-10.01"
    offline.send(void("r2"), void("c"))
    assert offline.one(refund | {"id": "r3"})["code"] == "refund_exceeds_charge"
    assert offline.one(charge()) is None, "its id stays used"
    assert offline.report["applied"][0]["settled_total"] == "0.00"


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (void("nothing"), "unknown_charge"),
        (void("c") | {"account": "b"}, "unknown_charge"),
        (void("c", amount="-5"), "invalid_field"),
    ],
)
def test_a_void_that_is_not_certain_is_a_dead_letter(sent, code):
    offline = Offline(REFUNDABLE)
    offline.one(charge())
    assert offline.one(sent)["code"] == code


def test_a_clock_closes_a_month_and_lets_a_charge_expire():
    now = [datetime(2026, 11, 20, tzinfo=UTC)]
    policies = {"p": {"refundable_days": 60}}
    config = {"default_policy": "p", "close_after_days": 5, "policies": policies}
    processor = Processor(config=config, clock=lambda: now[0])
    for identifier in "xyz":
        processor.settle(charge(identifier))
    now[0] = datetime(2026, 12, 3, tzinfo=UTC)
    in_time = processor.settle(void("x"))
    assert (in_time["booked_on"], "late" in in_time) == ("2026-11-20", False)
    now[0] = datetime(2026, 12, 9, tzinfo=UTC)
    late = processor.settle(void("y"))
    assert (late["booked_on"], late["late"]) == ("2026-12-09", True)
    now[0] = datetime(2027, 6, 1, tzinfo=UTC)
    with pytest.raises(Rejected, match="halfcent void"):
        processor.settle(void("z"))


def test_a_cancellation_may_overtake_a_refundable_document_by_weeks():
    times = [datetime(2027, 1, 1, tzinfo=UTC)]
    config = {
        "adapter": lambda event, headers: event,
        "default_policy": "p",
        "policies": {"p": {"refundable_days": 365}},
    }
    processor = halfcent.Processor(config=config, clock=lambda: times[-1])
    assert processor.settle({"id": "a", "cancelled": True}) is None
    times.append(times[0] + timedelta(days=20))
    assert processor.settle({"id": "b", "amount": "1", "currency": "USD"})
    assert processor.settle({"id": "a", "amount": "1", "currency": "USD"}) is None


def test_a_void_takes_back_a_deviation_and_is_not_checked_itself():
    offline = Offline(
        'default_policy = "p"\n[input]\ncharged = "paid"\n[policies.p]\nrefundable_days = 9'
    )
    offline.one({"id": "a", "amount": "1.005", "currency": "USD", "paid": "1.00"})
    offline.one({"id": "v", "void_of": "a"})
    (row,) = offline.report["applied"]
    assert (row["checked"], row["matched"], row["deviation"]) == (1, 0, "0.00")
