"""The model's invoices, splits and market rates, from docs/billing.md."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from tests.support.model_rounding import fitted, is_tie, multiple, number, ratio, written

SHARE_SCALE = 10**40
_DECIMALS = 18
_SCALE = 10**_DECIMALS  # enough for any one number in the tests' traffic


def _scaled(text):
    top, bottom = ratio(text)
    assert bottom <= _SCALE, text
    return top * (_SCALE // bottom)


def _exact(line):
    """Over the square of the scale."""
    if "amount" in line:
        return _scaled(line["amount"]) * _SCALE
    return _scaled(line["quantity"]) * _scaled(line["unit_price"])


def _rate(line):
    return _scaled(line.get("tax_rate", "0"))


def _shortest(scaled):
    return written(scaled, _DECIMALS).rstrip("0").rstrip(".")


def by_value(transaction, field):
    """What a repeat must have in common in one of the extra fields."""
    value = transaction[field]
    if field == "fx":
        return value["pair"], _scaled(value["rate"])
    if field == "split":
        return [(party["party"], _scaled(party["weight"])) for party in value]
    return [
        (
            line.get("id"),
            line.get("tax_category"),
            _rate(line),
            *(
                name in line and [_scaled(line[name])]
                for name in ("amount", "quantity", "unit_price")
            ),
        )
        for line in value
    ]


def exact_gross(lines, tax_included):
    hundred = 100 * _SCALE
    top = sum(_exact(line) * (hundred + (not tax_included) * _rate(line)) for line in lines)
    return Fraction(top, hundred * _SCALE**2)


class Bill(NamedTuple):
    """An invoice before its last step, in minor units."""

    nets: list
    taxes: list
    groups: dict
    has_tie: bool

    @property
    def gross(self):
        return sum(self.nets) + sum(self.taxes)

    def detail(self, lines, settled, decimals):
        def sums(positions):
            return {
                "net": written(sum(self.nets[n] for n in positions), decimals),
                "tax": written(sum(self.taxes[n] for n in positions), decimals),
            }

        return {
            "lines": [{"id": line.get("id"), **sums([n])} for n, line in enumerate(lines)],
            "taxes": [
                {"category": category, "rate": _shortest(rate), **sums(at)}
                for (category, rate), at in self.groups.items()
            ],
            **sums(range(len(lines))),
            "rounding_amount": written(settled - self.gross, decimals),
        }


def bill(lines, definition, decimals):
    mode = definition.mode or "half_away_from_zero"
    exact = [_exact(line) * 10**decimals for line in lines]
    amounts, has_tie = _round(exact, _SCALE**2, mode, definition.lines == "each")
    groups, taxes = defaultdict(list), [0] * len(lines)
    for n, line in enumerate(lines):
        groups[line.get("tax_category"), _rate(line)].append(n)
    for (_, rate), at in groups.items():
        own, met_tie = _round(
            [amounts[n] * rate for n in at],
            100 * _SCALE + rate * definition.tax_included,
            definition.tax_mode or mode,
            definition.tax == "per_line",
        )
        has_tie |= met_tie
        for n, tax in zip(at, own, strict=True):
            taxes[n] = tax
    nets = [a - tax * definition.tax_included for a, tax in zip(amounts, taxes, strict=True)]
    return Bill(nets, taxes, groups, has_tie)


def _round(tops, bottom, mode, is_one_by_one):
    if is_one_by_one or len(tops) == 1:
        return [multiple(t, bottom, mode) for t in tops], any(is_tie(t, bottom) for t in tops)
    return fitted(tops, bottom, multiple(sum(tops), bottom, mode)), is_tie(sum(tops), bottom)


def divided(count, parties):
    """Divide a whole number by the parties' weights."""
    weights = [_scaled(party["weight"]) for party in parties]
    return fitted([count * weight for weight in weights], sum(weights), count)


def divided_with_carry(count, step, parties, owed):
    """Divide so many steps. Also gives what each party is owed afterwards, over SHARE_SCALE."""
    size = int(step * SHARE_SCALE)
    shares = divided(count * size, parties)
    parts = fitted(shares, size, count, owed)
    return parts, [o + share - p * size for o, share, p in zip(owed, shares, parts, strict=True)]


def other_side(transaction):
    """Give the currency that the transaction's rate leads to, if it has one that applies."""
    sides = transaction["fx"]["pair"].split("/") if "fx" in transaction else ()
    return (
        sides[1 - sides.index(transaction["currency"])]
        if transaction["currency"] in sides
        else None
    )


def converted(amount, transaction):
    rate = number(transaction["fx"]["rate"])
    is_base = transaction["fx"]["pair"].split("/")[0] == transaction["currency"]
    return amount * rate if is_base else amount / rate
