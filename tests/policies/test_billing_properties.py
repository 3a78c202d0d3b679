"""What holds for any invoice, credit note and split, under any combination of settings."""

import json
import os
import random
from collections import Counter
from fractions import Fraction

import pytest

from halfcent.state.stored import ROW_BYTES_MAX
from tests.support import invoice_samples as samples
from tests.support.model import MODES
from tests.support.model_rounding import rounded
from tests.support.offline import Offline

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "20")))
MIRRORING = [mode for mode in MODES if not mode.endswith(("ceiling", "floor"))]
TOTALS = ("net", "tax", "rounding_amount", "allowances", "charges", "withheld", "prepaid", "due")
EVENT = {"account": "a", "currency": "EUR"}
EXTREMES = [
    "0",
    "1",
    "-1",
    "100",
    "9" * 30,
    "1e-40",
    "9" * 30 + "." + "9" * 40,
    "0." + "142857" * 6,
]


def worker(**policy):
    """The arithmetic must hold for an invoice in doubt too, as where an allowance turns a sign."""
    settings = "\n".join(f"{key} = {json.dumps(value)}" for key, value in policy.items() if value)
    return Offline(f'strict = false\ndefault_policy = "own"\n[policies.own]\n{settings}')


def any_policy(chance, modes=MODES):
    return {
        "lines": chance.choice(["each", "total"]),
        "tax": chance.choice(["per_rate", "per_line"]),
        "mode": chance.choice(modes),
        "tax_mode": chance.choice([None, chance.choice(modes)]),
        "increment": chance.choice([None, None, "0.05", "1"]),
        "tax_increment": chance.choice([None, None, None, "0.05", "1"]),
        **{name: chance.random() < 0.3 for name in ("tax_included", "fx", "split")},
    }


def any_invoice(chance, policy):
    sent = EVENT | {"id": f"i{chance.getrandbits(64)}"} | samples.whole_invoice(chance)
    if policy["split"]:
        sent["split"] = samples.parties(chance)
    if policy["fx"]:
        pair = chance.choice(["EUR/USD", "USD/EUR", "EUR/JPY"])
        sent["fx"] = {"pair": pair, "rate": chance.choice(["1.0837", "0.5", "161.3"])}
    return sent


def settled_invoices(seed, modes=MODES, count=20, **more):
    """Give a worker, and each invoice that it settled, with its event."""
    chance = random.Random(seed)
    policy = any_policy(chance, modes)
    offline = worker(**policy, **more)
    pairs = [
        (sent, offline.one(sent)) for sent in [any_invoice(chance, policy) for _ in range(count)]
    ]
    assert {event.get("code") for _, event in pairs} <= {None, "invalid_field"}
    return offline, [(sent, event) for sent, event in pairs if "code" not in event]


def figures_of(event):
    """Each amount of the event, under a name that does not depend on any order."""
    invoice = event["invoice"]
    found = {name: event[name] for name in ("amount", "settled_amount")}
    found |= {name: invoice.get(name, "0") for name in TOTALS}
    for name in ("net", "tax"):
        found |= {("line", name, line["id"]): line[name] for line in invoice["lines"]}
        for tax in invoice["taxes"]:
            found["tax", name, *map(tax.get, ("name", "category", "rate", "withheld"))] = tax[name]
    found |= {("party", part["party"]): part["amount"] for part in event.get("split", ())}
    return {name: Fraction(text) for name, text in found.items()}


def assert_adds_up(event):
    own = figures_of(event)

    def total(*prefix, withheld=None):
        names = [name for name in own if name[: len(prefix)] == prefix]
        return sum(own[name] for name in names if prefix[0] != "tax" or name[-1] == withheld)

    assert total("line", "net") - own["allowances"] + own["charges"] == own["net"]
    assert total("tax", "tax") == own["tax"]
    assert total("tax", "tax", withheld=True) == own["withheld"]
    paid = own["net"] + own["tax"] + own["rounding_amount"]
    assert "conversion" in event or paid == own["settled_amount"]
    assert "due" not in event["invoice"] or paid - own["withheld"] - own["prepaid"] == own["due"]
    assert "split" not in event or total("party") == own["settled_amount"]


def with_figures(value, change, name=None):
    """Pass each text of the value through `change`, with its field's name."""
    if isinstance(value, dict):
        return {key: with_figures(inner, change, key) for key, inner in value.items()}
    if isinstance(value, list):
        return [with_figures(inner, change, name) for inner in value]
    return change(name, value)


def negative(text):
    return text[1:] if text.startswith("-") else f"-{text}"


def any_credit(chance, sent):
    if chance.random() < 0.35:
        size = chance.choice(["0.004", "0.005", "0.01", "0.01", "0.515", "3.33", "25"])
        return {"amount": f"-{size}"}
    return {"lines": samples.credited_lines(chance, sent)}


def test_the_parts_of_an_invoice_add_up():
    events = [event for seed in SEEDS for _, event in settled_invoices(seed)[1]]
    assert len(events) > 15 * len(SEEDS)
    for event in events:
        assert_adds_up(event)


def test_a_negated_invoice_mirrors():
    def negated(name, text):
        return negative(text) if name in ("amount", "unit_price", "base", "prepaid") else text

    for seed in SEEDS:
        offline, pairs = settled_invoices(seed, MIRRORING)
        for sent, event in pairs:
            mirrored = offline.one(with_figures(sent, negated) | {"id": f"-{sent['id']}"})
            assert figures_of(mirrored) == {n: -v for n, v in figures_of(event).items()}, sent


def test_the_order_of_lines_changes_no_total():
    def totals_of(event):
        return {name: value for name, value in figures_of(event).items() if name[0] != "line"}

    for seed in SEEDS:
        offline, pairs = settled_invoices(seed)
        for sent, event in pairs:
            if "due" in event["invoice"]:  # a plain invoice gives an odd cent to its earliest line
                other = offline.one(sent | {"id": f"-{sent['id']}", "lines": sent["lines"][::-1]})
                assert totals_of(other) == totals_of(event), (seed, sent)


def test_credits_in_any_order_never_pass_their_invoice_and_end_on_zero():
    outcomes = Counter()
    for seed in SEEDS:
        chance = random.Random(-seed)
        offline, pairs = settled_invoices(seed, count=8, refundable_days=1)
        for sent, event in pairs:
            whole = figures_of(event)
            if whole["net"] + whole["tax"] <= 0:
                continue
            left, credits = dict(whole), [any_credit(chance, sent) for _ in range(10)]
            for number, credit in enumerate([*credits, {"refund_all": True}]):
                link = {"id": f"{sent['id']}-{number}", "refund_of": sent["id"]}
                note = offline.one(EVENT | link | credit)
                outcomes[*credit, note.get("code")] += 1
                if "code" in note:
                    continue
                assert_adds_up(note)
                assert Fraction(note["amount"]) <= 0 or not Fraction(note["refund"]["remaining"])
                for name, value in figures_of(note).items():
                    left[name] += value
                assert Fraction(note["refund"]["remaining"]) == left["settled_amount"]
                for name in filter(_is_bounded, whole):
                    low, high = sorted([0, whole[name]])
                    assert low <= left[name] <= high, (name, seed, sent, credits[: number + 1])
            unclosed = {name for name, value in left.items() if value} - {
                "prepaid",
                "due",
                "amount",
            }
            assert not unclosed, (seed, sent, credits)
            assert left["due"] == -left["prepaid"]
    assert outcomes["lines", None] > 10 * len(SEEDS) < outcomes["amount", None]
    assert {code for _, code in outcomes} == {None, "invalid_field", "refund_exceeds_charge"}


def _is_bounded(name):
    """The other figures may be sums of parts that differ in sign, such as all taxes together."""
    totals = ("settled_amount", "net")
    return name in totals or name[0] in ("line", "party") or name[:2] == ("tax", "tax")


def test_a_partys_carried_total_is_its_exact_total_rounded_once():
    for seed in SEEDS:
        chance, exact, paid = random.Random(seed), Counter(), Counter()
        mode, increment = chance.choice(MODES), chance.choice(["0.01", "0.05", "1"])
        offline = worker(split=True, carry="party", mode=mode, increment=increment)
        for number in range(30):
            amount, parties = samples.amount(chance), samples.parties(chance)
            event = offline.one(EVENT | {"id": str(number), "amount": amount, "split": parties})
            size, sign = abs(Fraction(amount)), -1 if "-" in amount else 1
            percents, fixed, weights = (
                [Fraction(party.get(name, 0)) for party in parties]
                for name in ("percent", "fixed", "weight")
            )
            fees = [
                size * percent / 100 + own for percent, own in zip(percents, fixed, strict=True)
            ]
            assert ("code" in event) == (sum(fees) > size)
            for part, fee, weight in zip(event.get("split", ()), fees, weights, strict=False):
                party = part["party"]
                exact[party] += sign * (fee + (size - sum(fees)) * weight / sum(weights))
                paid[party] += Fraction(part["amount"])
                assert paid[party] == rounded(exact[party], increment, mode)


def assert_survives(offline, sent, credits):
    """Each gets an event or a dead letter, and no row passes its limit."""
    links = [{"id": f"{sent['id']}-{n}", "refund_of": sent["id"]} for n in range(len(credits))]
    notes = [EVENT | link | credit for link, credit in zip(links, credits, strict=True)]
    outcomes = [offline.one(value) for value in [sent, *notes]]
    for outcome in outcomes:
        if "invoice" in outcome:
            assert_adds_up(outcome)
    rows = [row for table in offline.tables.values() for row in table.items()]
    assert max(len(key) + len(value) for key, value in rows) <= ROW_BYTES_MAX
    return outcomes


def test_extreme_figures_settle_or_are_rejected():
    def extreme(name, text):
        is_figure = name not in ("id", "account", "currency", "party", "pair", "name")
        is_changed = is_figure and isinstance(text, str) and chance.random() < share
        return chance.choice(EXTREMES) if is_changed else text

    settled = 0
    for seed in SEEDS:
        chance = random.Random(seed)
        policy = any_policy(chance, [*MODES, "exact"])
        offline = worker(**policy, refundable_days=1)
        for _ in range(7):
            share = chance.choice([0.05, 0.1, 0.1, 0.2, 0.2, 0.5, 1])
            sent = with_figures(any_invoice(chance, policy), extreme)
            credits = [with_figures(any_credit(chance, sent), extreme) for _ in range(4)]
            outcomes = assert_survives(offline, sent, [*credits, {"refund_all": True}])
            settled += "invoice" in outcomes[-1]
    assert settled > len(SEEDS)


@pytest.mark.parametrize("lines", ["each", "total"])
def test_the_longest_lists_settle_and_are_credited_in_rows_within_the_limit(lines):
    numbers = range(1, 1001)
    sent = EVENT | {
        "id": "long",
        "lines": [
            {"id": str(n), "quantity": "3", "unit_price": "99.99", "base_quantity": str(n)}
            | {"taxes": [{"rate": str(n % 20 + 1)}, {"rate": "2", "withheld": True}]}
            for n in numbers
        ],
        "allowances": [{"percent": "0.01"} for _ in numbers],
        "charges": [{"amount": "0.015", "tax_rate": str(n % 90)} for n in numbers],
        "split": [{"party": f"p{n}", "weight": str(n), "percent": "0.01"} for n in numbers],
    }
    by_line = {"lines": [{"id": str(n), "quantity": "-1"} for n in numbers]}
    offline = worker(lines=lines, split=True, refundable_days=1)
    outcomes = assert_survives(offline, sent, [by_line, {"amount": "-7"}, {"refund_all": True}])
    assert sum(Fraction(event["settled_amount"]) for event in outcomes) == 0
