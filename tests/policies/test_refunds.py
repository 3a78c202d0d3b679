import random
import tomllib
from collections import Counter
from decimal import Decimal

import pytest

from tests.support.offline import Offline
from tests.support.samples import transaction

CONFIG = """
[policies]
short = { refundable_days = 2 }
even = { refundable_days = 9, mode = "half_even" }
floored = { refundable_days = 9, mode = "floor", increment = "0.05" }
carried = { refundable_days = 9, carry = true }
abroad = { refundable_days = 9, fx = true }
shared = { refundable_days = 9, split = true }
shared_carried = { refundable_days = 9, split = true, carry = true }
shared_abroad = { refundable_days = 9, split = true, fx = true, mode = "ceiling" }
"""
DAY_MS = 86_400_000


def charge(amount, id="c", policy="refundable", **more):
    return transaction(id, amount, account="a", policy=policy) | more


def refund(id, amount=None, of="c", policy="refundable", **more):
    value = charge(amount, id, policy, refund_of=of, **more)
    return {name: field for name, field in value.items() if field is not None}


def parties(*weights):
    return [{"party": f"p{n}", "weight": weight} for n, weight in enumerate(weights)]


@pytest.mark.parametrize("is_one_batch", [False, True])
@pytest.mark.parametrize(
    ("charged", "asked", "wanted"),
    [
        ("100.00", ["-33.333333"] * 3, ["-33.33", "-33.34", "-33.33"]),
        ("1.03", ["-0.515"] * 2, ["-0.52", "-0.51"]),
        ("3.545", ["-3.545"], ["-3.55"]),
        ("3.545", ["-3.55"], ["-3.55"]),
        ("3.544", ["-3.544"], ["-3.54"]),
        ("3.545", ["-2", None], ["-2.00", "-1.55"]),
    ],
)
def test_refunds_end_on_what_was_paid(charged, asked, wanted, is_one_batch):
    offline = Offline()
    values = [charge(charged), *(refund(f"r{n}", amount) for n, amount in enumerate(asked))]
    events = offline.send(*values)[0] if is_one_batch else list(map(offline.one, values))
    assert [event["settled_amount"] for event in events[1:]] == wanted
    assert events[-1]["refund"] == {
        "of": "c",
        "refunded": events[0]["settled_amount"],
        "remaining": "0.00",
    }


@pytest.mark.parametrize(
    ("value", "code", "phrase"),
    [
        (refund("x", "-2.56"), "refund_exceeds_charge", "2.55 is left"),
        (refund("x", "-1", currency="EUR"), "invalid_field", "was in USD"),
        (refund("x", "1"), "invalid_amount", "a refund is negative"),
        (refund("x", "0"), "invalid_amount", "a refund is negative"),
        (refund("x", "-1", of="r"), "invalid_field", "itself a refund"),
        (refund("x", "-1", of="x"), "unknown_charge", "replay"),
        (refund("x", "-1", account="b"), "unknown_charge", "replay"),
        (refund("x", "-1", account=None), "unknown_charge", "without an account"),
        (refund("x", policy="refundabel"), "unknown_policy", "refundabel"),
        (refund("r", "-2"), "id_conflict", "already used"),
        (charge(None, "x"), "missing_field", "amount"),
    ],
)
def test_what_cannot_be_refunded_says_why_and_changes_nothing(value, code, phrase):
    offline = Offline()
    offline.send(charge("3.545"), refund("r", "-1"))
    error = offline.one(value)
    assert error["code"] == code
    assert phrase in error["message"]
    assert offline.one(refund("x"))["settled_amount"] == "-2.55"


def test_a_refund_that_came_first_settles_when_it_is_sent_again():
    offline = Offline()
    _, (error,) = offline.send(refund("r", "-1"), charge("2"))
    assert error["code"] == "unknown_charge"
    assert offline.one(refund("r", "-1"))["refund"]["remaining"] == "1.00"


def test_a_refund_of_the_rest_needs_no_currency_whatever_the_default():
    offline = Offline('default_currency = "EUR"')
    events, _ = offline.send(charge("1.5", currency="JPY"), refund("r", currency=None))
    assert (events[1]["settled_amount"], events[1]["currency"]) == ("-2", "JPY")


@pytest.mark.parametrize("config", ["", "strict = false", 'default_policy = "carry_forward"'])
@pytest.mark.parametrize("policy", [None, "floor", "invoice", "split", "market_rate"])
def test_an_event_with_refund_of_is_a_refund_under_any_policy(config, policy):
    offline = Offline(config)
    assert offline.one(refund("early", "-1", policy=policy))["code"] == "unknown_charge"
    offline.one(charge("100"))
    event = offline.one(refund("r", "-99.995", policy=policy))
    assert (event["settled_amount"], event["policy"]) == ("-100.00", "refundable")
    assert offline.one(refund("again", "-100"))["code"] == "refund_exceeds_charge"


def test_ignore_turns_refund_of_off_except_under_a_refundable_policy():
    offline = Offline('[input]\nignore = ["refund_of"]')
    event = offline.one(refund("r", "-1.005", policy=None))
    assert (event["settled_amount"], "refund" in event) == ("-1.01", False)
    assert offline.one(refund("s", "-1"))["code"] == "unknown_charge"


def test_a_charge_with_no_account_is_refunded_by_refund_of_alone():
    offline = Offline()
    offline.one(charge("5", account=None))
    assert offline.one(refund("r", "-1"))["code"] == "unknown_charge"
    events, errors = offline.send(*(refund(name, "-3", account=None) for name in "rrs"))
    assert [event["refund"]["remaining"] for event in events] == ["2.00"]
    assert [error["code"] for error in errors] == ["refund_exceeds_charge"]
    assert offline.keys == [b"c"]


def test_a_batch_is_cut_by_the_figures_that_its_refunds_go_through():
    offline = Offline(CONFIG)
    large = charge("1000", policy="shared", split=parties(*[1] * 1000))
    events, _ = offline.send(large, *(refund(f"r{n}", "-1") for n in range(9)))
    assert (events[-1]["refund"]["remaining"], offline.part_count) == ("991.00", 4)
    offline.send(charge("1000", "small"), *(refund(f"s{n}", "-1", "small") for n in range(200)))
    assert offline.part_count == 1


def test_charges_and_refunds_are_repeats_for_their_days_and_not_only_in_the_window():
    offline = Offline()
    values = [charge("5"), refund("part", "-1"), refund("rest")]
    offline.send(*values)
    offline.now_ms += 30 * DAY_MS
    assert offline.send(*values, *values) == ([], [])


def test_a_refund_follows_its_charges_terms_after_they_change():
    offline = Offline("[policies]\nown = { refundable_days = 9, mode = 'floor' }")
    offline.one(charge("10", policy="own"))
    offline.restart("[policies]\nown = { refundable_days = 9, mode = 'ceiling' }")
    assert offline.one(refund("r", "-0.019", policy="own"))["settled_amount"] == "-0.01"


def test_a_charge_is_forgotten_after_its_days_but_not_while_a_backlog_may_refund_it():
    offline = Offline(CONFIG)
    offline.one(charge("5", policy="short"))
    began_ms, offline.now_ms = offline.now_ms, offline.now_ms + 3 * DAY_MS
    assert offline.one(refund("r", "-1"), horizon_ms=began_ms + DAY_MS)["settled_amount"] == "-1.00"
    assert offline.one(refund("s", "-1"))["code"] == "unknown_charge"
    offline.now_ms += 3 * DAY_MS
    offline.one(transaction("other", "1"))
    assert offline.tables["carry"] == {}


def test_a_split_refund_divides_what_each_party_has_left():
    offline = Offline(CONFIG)
    offline.one(charge("0.07", policy="shared", split=parties(1, 3, 3)))
    events, _ = offline.send(refund("r", "-0.03"), refund("s", "-0.01"))
    assert [[part["amount"] for part in event["split"]] for event in events] == [
        ["-0.01", "-0.01", "-0.01"],
        ["0.00", "-0.01", "0.00"],
    ]


def test_a_charge_with_a_thousand_parties_is_kept_in_small_rows():
    offline = Offline(CONFIG)
    split = [{"party": f"{n:0100}", "weight": n + 1} for n in range(1000)]
    paid = offline.one(charge("999.99", policy="shared", split=split))["split"]
    assert max(map(len, offline.tables["carry"].values())) < 21 * 1024
    offline.restart(CONFIG)
    back = offline.one(refund("r"))["split"]
    assert [-Decimal(part["amount"]) for part in back] == [Decimal(p["amount"]) for p in paid]


def test_a_compared_policy_tallies_a_refund_as_the_amount_that_it_asked_for():
    offline = Offline('compare = ["half_even"]')
    offline.send(charge("1.03"), refund("r", "-0.515"), refund("s"))
    rows = {row["policy"]: row for row in offline.report["applied"] + offline.report["compared"]}
    assert (rows["refundable"]["settled_total"], rows["half_even"]["settled_total"]) == (
        "0.00",
        "-0.01",
    )


def paid_by_party(event):
    parts = event.get("split") or [{"party": "", "amount": event["settled_amount"]}]
    assert sum(Decimal(part["amount"]) for part in parts) == Decimal(event["settled_amount"])
    return {part["party"]: Decimal(part["amount"]) for part in parts}


@pytest.mark.parametrize("policy", [line.split()[0] for line in CONFIG.splitlines()[2:]])
def test_no_party_gets_back_more_than_it_paid_and_a_full_refund_ends_on_zero(policy):
    rng, offline, values, sizes = random.Random(policy), Offline(CONFIG), [], {}
    settings = tomllib.loads(CONFIG)["policies"][policy]
    for n in range(40):
        sizes[f"c{n}"] = size = rng.randint(1, 10 ** rng.randint(1, 6))
        pair = rng.choice(["USD/JPY", "EUR/USD", "USD/KWD"])
        extras = {
            "split": parties(*(rng.randint(1, 9) for _ in range(rng.randint(1, 6)))),
            "fx": {"pair": pair, "rate": f"{Decimal(rng.randint(1, 10**6)).scaleb(-4):f}"},
        }
        read = {name: extras[name] for name in extras if name in settings}
        values.append(charge(str(Decimal(size).scaleb(-3)), f"c{n}", policy, **read))
    for n, of in enumerate(rng.choices(list(sizes), k=300)):
        size = Decimal(rng.randint(1, 3 * sizes[of])).scaleb(-4)
        values.append(refund(f"r{n}", f"-{size}", of, policy))
    values += rng.sample(values, 30) + [refund(f"rest-{of}", of=of) for of in sizes]
    held, codes = {}, Counter()
    while values:
        cut = rng.randint(1, 40)
        (events, errors), values = offline.send(*values[:cut]), values[cut:]
        codes.update(error["code"] for error in errors)
        for event in events:
            if "refund" not in event:
                held[event["id"]] = paid_by_party(event)
                continue
            left = held[event["refund"]["of"]]
            for party, amount in paid_by_party(event).items():
                left[party] += amount
                assert amount <= 0 <= left[party]
            assert sum(left.values()) == Decimal(event["refund"]["remaining"])
        offline.restart(CONFIG)
    assert list(codes) == ["refund_exceeds_charge"]
    assert len(held) == 40
    assert {amount for left in held.values() for amount in left.values()} == {0}
