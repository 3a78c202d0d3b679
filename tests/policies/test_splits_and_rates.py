import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.offline import Offline
from tests.support.samples import transaction

CONFIG = """
[policies]
coins = { split = true, increment = "cash" }
carried = { split = true, carry = true }
billed = { split = true, lines = "each" }
abroad = { split = true, fx = true }
"""
RATE = {"pair": "EUR/USD", "rate": "1.0837"}


def shared(amount, weights, policy="split", id="tx", **more):
    weights = weights.items() if isinstance(weights, dict) else enumerate(weights)
    parties = [{"party": f"p{name}", "weight": weight} for name, weight in weights]
    return transaction(id, amount, account="a", policy=policy, split=parties) | more


def parts(event):
    return [part["amount"] for part in event["split"]]


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        (shared("99.994", ["97.1", "2.9"]), ["97.09", "2.90"]),
        (shared("1.15", [1, 1, 1], "coins", currency="CHF"), ["0.40", "0.40", "0.35"]),
        (shared(None, [1, 1], "billed", lines=[{"amount": 1, "tax_rate": 7}]), ["0.54", "0.53"]),
        (shared("1.00", [1, 2], "abroad", fx=RATE), ["0.31", "0.61"]),
    ],
)
def test_what_is_settled_is_divided_in_the_policys_increment(value, wanted):
    assert parts(Offline(CONFIG).one(value)) == wanted


def test_with_a_carry_no_party_wins_the_odd_cent_for_ever():
    offline, paid = Offline(CONFIG), Counter()
    for start in range(0, 1000, 125):
        events, _ = offline.send(
            *(shared("0.01", [1, 1], "carried", n) for n in range(start, start + 125))
        )
        for part in (part for event in events for part in event["split"]):
            paid[part["party"]] += Decimal(part["amount"])
        offline.restart(CONFIG)
    assert paid == {"p0": Decimal("5.00"), "p1": Decimal("5.00")}


@pytest.mark.parametrize("parties", [2, 3, 5, 8])
def test_a_carried_partys_error_stays_within_its_bound_however_the_parties_change(parties):
    chance, errors, cent = random.Random(parties), Counter(), Fraction(1, 100)
    weights = [
        {p: chance.randint(1, 7) for p in chance.sample(range(parties), chance.randint(2, parties))}
        for _ in range(2000)
    ]
    sent = [
        shared(f"{chance.randint(-9, 30)}e-3", own, "carried", n) for n, own in enumerate(weights)
    ]
    for event, own in zip(Offline(CONFIG).send(*sent)[0], weights, strict=True):
        total = Fraction(event["settled_amount"])
        assert sum(map(Fraction, parts(event))) == total
        for part, (party, weight) in zip(parts(event), own.items(), strict=True):
            error = Fraction(part) - total * weight / sum(own.values())
            errors[party] += error
            assert abs(error) < cent
            assert abs(errors[party]) <= cent * (parties - 1) / 2 + Fraction(1, 10**30)


@pytest.mark.parametrize(
    ("amount", "currency", "settled", "unrounded"),
    [
        ("1000000", "USD", "922764.60 EUR", "922764.602749838516194519"),
        ("-50", "EUR", "-54.19 USD", "-54.185000000000000000"),
    ],
)
def test_a_rate_multiplies_or_divides_and_is_never_inverted(amount, currency, settled, unrounded):
    event = Offline().one(transaction("a", amount, currency, policy="market_rate", fx=RATE))
    assert f"{event['settled_amount']} {event['settled_currency']}" == settled
    assert event["conversion"] == {"unrounded": unrounded, "rates": {"EUR/USD": "1.0837"}}


def test_a_compared_rate_is_tallied_in_each_currency_that_it_leads_to():
    offline = Offline('strict = false\ncompare = ["market_rate"]')
    yen = {"pair": "USD/JPY", "rate": 150}
    offline.send(transaction("a", fx=RATE), transaction("b", fx=yen), transaction("c", fx=7))
    rows = {row["currency"]: row["settled_total"] for row in offline.report["compared"]}
    assert (rows, offline.report["counts"]["settled"]) == ({"EUR": "3.27", "JPY": "532"}, 3)


def converted(**fx):
    return transaction(policy="market_rate", fx=RATE | fx)


@pytest.mark.parametrize(
    ("value", "code", "field"),
    [
        (transaction(policy="split"), "missing_field", "split:"),
        (shared("1", [0, 0]), "invalid_field", "split:"),
        (shared("1", [1] * 1001), "invalid_field", "split:"),
        (shared("1", [1, -1]), "invalid_field", "split.1.weight:"),
        (shared("1", [1, None]), "missing_field", "split.1.weight:"),
        (
            shared("1", [], split=[{"party": "a", "weight": 1}] * 2),
            "invalid_field",
            "split.1.party:",
        ),
        (transaction(policy="market_rate"), "missing_field", "fx:"),
        (converted(rate=0), "invalid_field", "fx.rate:"),
        (converted(rate="1e-35"), "amount_out_of_range", "fx.rate:"),
        (converted(pair="USD/USD"), "invalid_field", "fx.pair:"),
        (converted(pair="EUR/GBP"), "not_convertible", "fx.pair:"),
        (converted(pair="USD/DOGE"), "unknown_currency", "fx.pair:"),
    ],
)
def test_a_bad_weight_or_rate_is_named(value, code, field):
    error = Offline().one(value)
    assert (error["code"], error["message"].split()[0]) == (code, field)


@pytest.mark.parametrize(
    ("first", "same", "other"),
    [
        (shared("1", [1, 2]), shared("1", ["1.0", 2]), shared("1", [2, 1])),
        (converted(), converted(rate="1.08370", pair="eur/usd"), converted(rate="1.09")),
    ],
)
def test_the_same_id_with_other_weights_or_another_rate_is_a_conflict(first, same, other):
    events, errors = Offline().send(first, same, other)
    assert (len(events), [error["code"] for error in errors]) == (1, ["id_conflict"])
