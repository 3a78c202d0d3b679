"""A refund's drift goes into its account's carry, and later transactions work it off."""

from decimal import Decimal

import pytest

from tests.support.offline import Offline

CONFIG = """
default_policy = "metered"
[policies]
metered = { carry = true, refundable_days = 9 }
shares = { carry = "party", split = true, refundable_days = 9 }
"""


def charge(identifier, amount, **more):
    return {"id": identifier, "account": "a", "currency": "EUR", "amount": amount} | more


def refund(of):
    return {"id": f"-{of}", "account": "a", "refund_of": of}


def settled(values, is_one_batch=True):
    offline = Offline(CONFIG)
    return offline.send(*values)[0] if is_one_batch else list(map(offline.one, values))


def rounds(count, amount, **more):
    pairs = [
        (charge(f"a{n}", amount, **more), charge(f"b{n}", amount, **more)) for n in range(count)
    ]
    return [event for first, second in pairs for event in (first, second, refund(second["id"]))]


@pytest.mark.parametrize("is_one_batch", [False, True])
def test_a_hundred_rounds_of_two_charges_and_a_refund_bill_their_exact_total(is_one_batch):
    amounts = [event["settled_amount"] for event in settled(rounds(100, "0.005"), is_one_batch)]
    assert amounts[:4] == ["0.01", "0.00", "0.00", "0.00"]
    assert sum(map(Decimal, amounts)) == Decimal("0.50")


def test_each_party_is_paid_its_exact_share_of_what_was_not_refunded():
    split = [{"party": "author", "weight": "9"}, {"party": "agent", "weight": "1"}]
    events = settled(rounds(200, "0.005", policy="shares", split=split))
    paid = [sum(Decimal(event["split"][n]["amount"]) for event in events) for n in (0, 1)]
    assert paid == [Decimal("0.90"), Decimal("0.10")]


def test_a_transaction_works_off_one_increment_and_never_crosses_zero():
    charges = [charge(str(n), "0.005") for n in range(12)]
    refunds = [refund(str(n)) for n in range(1, 12, 2)]  # each had settled at nothing
    amounts = ["0.001", "0", "1.00", "-1.00", "0.01", "1.00"]
    events = settled([*charges, *refunds, *(charge(f"x{n}", a) for n, a in enumerate(amounts))])
    later = [event["settled_amount"] for event in events[-6:]]
    assert later == ["0.00", "0.00", "0.99", "-1.01", "0.00", "1.00"]


def test_what_was_charged_is_held_against_the_amount_with_its_share_of_the_working_off():
    offline = Offline(f'charged_tolerance = "0"\n{CONFIG}[input]\ncharged = "charged"')
    offline.send(*(charge(str(n), "0.005") for n in range(4)), refund("1"), refund("3"))
    assert offline.one(charge("x", "1.00", charged="1.00"))["code"] == "charged_mismatch"
    assert offline.one(charge("x", "1.00", charged="0.99"))["deviation"] == "0.00"
