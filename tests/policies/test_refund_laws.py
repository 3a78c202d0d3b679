"""Mixed refunds and credits, held to laws that need no recipe. The audit must agree."""

import json
import os
import random
from collections import Counter
from fractions import Fraction

import pytest

from halfcent.policies.kinds.refund import credit
from tests.support import invoice_samples as samples
from tests.support.model import MODES
from tests.support.offline import Offline
from tests.support.offline_audit import Audit

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "30")))
CENT = Fraction(1, 100)
EVENT = {"account": "a", "currency": "EUR"}
RATES = [{"pair": "EUR/USD", "rate": "1.0837"}, {"pair": "EUR/CHF", "rate": "0.5"}]


def any_policy(chance, **fixed):
    policy = {"mode": chance.choice(MODES), "increment": chance.choice(["0.01", "0.01", "0.05"])}
    return {"refundable_days": 1, "split": chance.random() < 0.5} | policy | fixed


def settle(policy, sent):
    """Give the worker, and each input that settles with its event."""
    settings = "\n".join(f"{key} = {json.dumps(value)}" for key, value in policy.items() if value)
    offline = Offline(f'strict = false\ndefault_policy = "own"\n[policies.own]\n{settings}')
    by_id = {value["id"]: value for value in sent}
    return offline, [(by_id[event["id"]], event) for event in offline.send(*sent)[0]]


def audit_faults(offline, pairs):
    audit = Audit(offline, has_laws=True)
    faults = [fault for sent, event in pairs for fault in audit.faults(event, sent)]
    return faults + audit.differences_in_charges() + audit.differences_in_carries()


def invoices_and_credits(seed):
    chance = random.Random(seed)
    policy = any_policy(
        chance,
        lines=chance.choice(["each", "total"]),
        tax=chance.choice(["per_rate", "per_line"]),
        tax_included=chance.random() < 0.3,
        fx=chance.random() < 0.3,
    )
    sent = []
    for number in range(6):
        invoice = EVENT | {"id": f"i{number}"} | samples.whole_invoice(chance)
        if policy["split"]:
            invoice["split"] = samples.parties(chance, fee_share=0.7)
        if policy["fx"]:
            invoice["fx"] = chance.choice(RATES)
        credits = [
            {"amount": chance.choice(["-0.004", "-0.01", "-0.515", "-3.33", "-25"])}
            if chance.random() < 0.5
            else {"lines": samples.credited_lines(chance, invoice)}
            for _ in range(8)
        ]
        link = EVENT | {"refund_of": invoice["id"]}
        sent.append(invoice)
        sent += [link | {"id": f"i{number}-{n}"} | own for n, own in enumerate([*credits, {}])]
    return settle(policy, sent)


def broken_laws(pairs):
    """A rounding is at most five cents here, and an invoice has at most a dozen rows."""
    left = Counter()
    for sent, event in pairs:
        invoice, charge = event["invoice"], sent.get("refund_of", sent["id"])
        for tax in invoice["taxes"]:
            exact = Fraction(tax["net"]) * Fraction(tax["rate"] or 0) / 100
            has_a_rate = tax["rate"] and tax.get("name") != "QST"
            if has_a_rate and abs(Fraction(tax["tax"]) - exact) > 10 * CENT:
                yield "tax", event
        parts = sum(Fraction(part["amount"]) for part in event.get("split", ()))
        if "split" in event and parts != Fraction(event["settled_amount"]):
            yield "parts", event
        is_last = "refund" in event and not Fraction(event["refund"]["remaining"])
        if abs(Fraction(event["drift"])) > (40 if is_last else 20) * CENT:
            yield "drift", event
        figures = {name: event[name] for name in ("amount", "settled_amount")}
        figures |= {name: invoice[name] for name in ("net", "tax")}
        figures |= {("party", part["party"]): part["amount"] for part in event.get("split", ())}
        for name, figure in figures.items():
            left[charge, name] += Fraction(figure)
        is_of_all = "refund" in event and sent.keys().isdisjoint(["amount", "lines"])
        if is_of_all and any(left[charge, name] for name in figures):
            yield "reversal", event


def test_credits_by_line_by_amount_and_in_full_keep_the_laws():
    sorts = Counter()
    for seed in SEEDS:
        offline, pairs = invoices_and_credits(seed)
        assert list(broken_laws(pairs)) == [], seed
        assert audit_faults(offline, pairs) == [], seed
        sorts.update(tuple(sent.keys() & {"lines", "amount"}) for sent, e in pairs if "refund" in e)
    assert min(sorts[("lines",)], sorts[("amount",)], sorts[()]) > 3 * len(SEEDS)


def test_a_credit_that_is_cut_down_to_fit_breaks_them_and_fails_the_audit(monkeypatch):
    take_line = credit.Credit._take_line

    def clamping(self, *arguments):
        self._unit, unit = _Boundless(self._unit), self._unit
        take_line(self, *arguments)
        self._unit = unit

    monkeypatch.setattr(credit.Credit, "_take_line", clamping)
    broken, faults = set(), []
    for seed in SEEDS[:10]:
        offline, pairs = invoices_and_credits(seed)
        broken |= {law for law, _ in broken_laws(pairs)}
        faults += audit_faults(offline, pairs)
    assert "drift" in broken
    assert any("more than its roundings can explain" in fault for fault in faults)


class _Boundless(credit.Decimal):
    """A minor unit that lets any shortfall pass for a rounding."""

    def __radd__(self, left):
        return credit.Decimal("Infinity")


@pytest.mark.parametrize("carry", [True, "party"])
def test_only_refunds_take_a_carry_past_one_increment_and_payments_work_it_off(carry):
    strayed = 0
    for seed in SEEDS:
        chance, sent = random.Random(seed), []
        policy = any_policy(chance, carry=carry) | ({"split": True} if carry == "party" else {})
        step = Fraction(policy["increment"])
        split = [{"party": "p", "percent": "12.5"}, {"party": "q", "weight": "1"}]
        paying = EVENT | ({"split": split} if policy["split"] else {})
        for n in range(60):
            if n < 25 or chance.random() < 0.3:
                amount = chance.choice(["0.004", "0.005", "0.025", samples.amount(chance)])
                sent.append(paying | {"id": str(n), "amount": amount})
            else:
                extent = chance.choice([{}, {}, {"amount": "-0.003"}, {"amount": "-0.515"}])
                if policy["split"] and chance.random() < 0.2:
                    extent = {"amount": "-1", "split": [{"party": "q", "fixed": "1"}]}
                sent.append(EVENT | {"id": str(n), "refund_of": str(chance.randrange(n))} | extent)
        sent += [paying | {"id": f"whole-{n}", "amount": "8"} for n in range(20)]
        offline, pairs = settle(policy, sent)
        drift, totals = 0, 2 if carry == "party" else 1
        for value, event in pairs:
            before, drift = drift, drift + Fraction(event["drift"])
            strayed += abs(drift) > step * totals
            if "refund" not in event:
                assert abs(Fraction(event["drift"])) < 3 * step * totals
                assert Fraction(event["settled_amount"]) * Fraction(value["amount"]) >= 0
                crossed_zero = Fraction(value["amount"]) < 0
                assert totals > 1 or crossed_zero or abs(drift) <= max(abs(before), step), seed
        assert abs(drift) <= step * totals, seed
        assert audit_faults(offline, pairs) == [], seed
    assert strayed > len(SEEDS) / 3
