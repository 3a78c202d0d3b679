"""Percent and fixed parts of a split, and a carry for each party."""

from decimal import Decimal

import pytest

from halfcent.errors import ConfigError
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction

CONFIG = """[policies]
each = { split = true, carry = "party" }
each_down = { split = true, carry = "party", mode = "floor" }
down = { split = true, mode = "floor" }
"""
FEE = {"party": "processor", "percent": "2.9", "fixed": "0.30"}
SELLER = {"party": "seller", "weight": "1"}


def parts_of(event):
    return [part["amount"] for part in event["split"]]


@pytest.mark.parametrize(
    ("amount", "policy", "parties", "parts"),
    [
        ("15.00", "split", [FEE, SELLER], ["0.74", "14.26"]),
        ("-15.00", "split", [FEE, SELLER], ["-0.74", "-14.26"]),
        ("-15.00", "down", [FEE, SELLER], ["-0.73", "-14.27"]),
        ("15.00", "split", [FEE | {"weight": "1"}, SELLER], ["7.87", "7.13"]),
        ("1.00", "split", [{"party": p, "percent": "50"} for p in "ab"], ["0.50", "0.50"]),
    ],
)
def test_fees_come_first_and_the_rest_goes_by_weight(amount, policy, parties, parts):
    assert (
        parts_of(Offline(CONFIG).one(transaction("1", amount, policy=policy, split=parties)))
        == parts
    )


@pytest.mark.parametrize("policy", ["split", "each"])
@pytest.mark.parametrize(("amount", "parties"), [("0.25", [FEE, SELLER]), ("15.00", [FEE])])
def test_fees_that_exceed_the_amount_or_leave_a_rest_are_refused(policy, amount, parties):
    error = Offline(CONFIG).one(transaction("1", amount, account="a", policy=policy, split=parties))
    assert (error["code"], error["message"][:6]) == ("invalid_field", "split:")


def test_each_party_carries_its_own_share():
    sent = [
        transaction(n, "0.005", account="a", policy="each", split=[SELLER | {"party": "AB"[n % 2]}])
        for n in range(400)
    ]
    events = Offline(CONFIG).send(*sent)[0]
    assert [sum(Decimal(parts_of(e)[0]) for e in events[n::2]) for n in (0, 1)] == [1, 1]
    assert all(event["settled_amount"] == parts_of(event)[0] for event in events)


def test_three_thirds_of_a_cent_make_a_cent():
    thirds = [{"party": party, "weight": "1"} for party in "abc"]
    sent = [transaction(n, "0.01", account="a", policy="each_down", split=thirds) for n in range(3)]
    assert [parts_of(e) for e in Offline(CONFIG).send(*sent)[0]] == [["0.00"] * 3] * 2 + [
        ["0.01"] * 3
    ]


@pytest.mark.parametrize(
    "settings",
    [
        'carry = "party"',
        'carry = "account"',
        'carry = "party", split = true, fx = true',
        'tax_increment = "1"',
    ],
)
def test_a_combination_that_is_not_defined_is_refused_at_start_up(settings):
    with pytest.raises(ConfigError, match=r"policies\.mine"):
        settings_of(f"[policies]\nmine = {{ {settings} }}")
