"""The model's splits and market rates, from docs/billing.md."""

from fractions import Fraction

from tests.support.model_invoices import Refused
from tests.support.model_rounding import (
    fitted,
    fitted_fractions,
    in_proportion,
    number,
    stated,
    whole,
    written,
)

SHARE_SCALE = 10**40
_FIGURES = {
    *("amount", "quantity", "unit_price", "base_quantity", "tax_rate", "rate", "prepaid"),
    *("percent", "base", "weight", "fixed"),
}
_OTHERS = {
    *("lines", "allowances", "charges", "taxes", "split", "fx", "id", "party", "pair"),
    *("tax_category", "category", "name", "withheld", "compound"),
    *("capped", "tax_included", "of", "refunded_by"),
}
READ = _FIGURES | _OTHERS
"""The names that a policy may read, in an event or in its items."""


def by_value(value, name):
    """What a repeat must have in common in one of the extra fields."""
    if isinstance(value, list):
        return [by_value(item, name) for item in value]
    if isinstance(value, dict):
        return {key: by_value(inner, key) for key, inner in value.items() if key in READ}
    return number(value) if value and name in _FIGURES else value


def _column(parties, name):
    return [number(party[name]) if name in party else 0 for party in parties]


def _exact_fees(size, parties, net=None):
    if net is None and any("of" in party for party in parties):
        raise Refused("invalid_field")
    rows = zip(parties, _column(parties, "percent"), _column(parties, "fixed"), strict=True)
    return [(abs(net) if "of" in own else size) * rate / 100 + fixed for own, rate, fixed in rows]


def by_giver(amounts, parties):
    """Move each party's amount to the party that gives it back."""
    moved = dict.fromkeys(amounts, 0)
    for party in parties if amounts else ():
        moved[party.get("refunded_by", party["party"])] += amounts[party["party"]]
    return moved


def converted_invoice(detail, transaction, settled, decimals):
    """Give an invoice's detail with its figures in the settled currency."""

    def at_rate(text):
        return stated(converted(number(text), transaction)) * 10**decimals

    def fitted_to(total, texts):
        first, *others = parts = list(map(at_rate, texts))
        return fitted_fractions([first + int(total - sum(parts)), *others], total)

    total, taxes = int(settled * 10**decimals), detail["taxes"]
    net, *paid = fitted_to(
        total, [detail["net"], *(t["tax"] for t in taxes if "withheld" not in t)]
    )
    nets = [whole(at_rate(tax["net"]), "half_away_from_zero") for tax in taxes]
    if taxes and sum(number(tax["net"]) for tax in taxes) == number(detail["net"]):
        nets = fitted_to(net, [tax["net"] for tax in taxes])
    amounts = [
        whole(at_rate(tax["tax"]), "half_away_from_zero") if "withheld" in tax else paid.pop(0)
        for tax in taxes
    ]
    own = [
        tax | {"net": written(base, decimals), "tax": written(amount, decimals)}
        for tax, base, amount in zip(taxes, nets, amounts, strict=True)
    ]
    totals = {"net": written(net, decimals), "tax": written(total - net, decimals)}
    return detail | {"converted": totals | {"taxes": own}}


def fees_of(total, unit, parties, mode, net):
    """In units, and without a sign."""
    return [whole(fee / unit, mode) for fee in _exact_fees(abs(total), parties, net)]


def check_fees(fees, size, parties):
    if sum(fees) > size or (sum(fees) < size and not any(_column(parties, "weight"))):
        raise Refused("invalid_field")


def divided(count, parties):
    """Divide a whole number by the parties' weights."""
    return in_proportion(count, _column(parties, "weight"))


def divided_with_carry(count, step, parties, owed):
    """Divide so many steps. Also gives what each party is owed afterwards, over SHARE_SCALE."""
    size = int(step * SHARE_SCALE)
    shares = divided(count * size, parties)
    parts = fitted(shares, size, count, owed)
    return parts, [o + share - p * size for o, share, p in zip(owed, shares, parts, strict=True)]


def exact_shares(amount, parties):
    """Each party's fee and its part of the rest, over SHARE_SCALE. Raises Refused."""
    size, weights = abs(amount), _column(parties, "weight")
    fees = _exact_fees(size, parties)
    check_fees(fees, size, parties)
    for_one = (size - sum(fees)) / (sum(weights) or 1)
    exact = [(fee + for_one * w) * SHARE_SCALE for fee, w in zip(fees, weights, strict=True)]
    shares = fitted_fractions(exact, int(size * SHARE_SCALE))
    return [-share if amount < 0 else share for share in shares]


def trusted(total):
    """A party's running total is taken to 30 decimals before it is rounded."""
    return Fraction(whole(Fraction(total, 10**10), "half_even"), 10**30)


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
