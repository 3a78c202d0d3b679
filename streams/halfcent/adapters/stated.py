"""Turning the figures that a sender states into lines that settle at exactly those figures.

A price or a rate is passed on only where it leads to the stated figure, under the sender's policy.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from halfcent.money.amounts import HUNDRED, ONE, ZERO, unit_at
from halfcent.money.currencies import DECIMALS
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all

Json = dict[str, Any]
Headers = Mapping[str, bytes | None]


class Tax(NamedTuple):
    amount: Decimal
    percent: Decimal | None = None
    name: str | None = None


class Line(NamedTuple):
    id: str
    amount: Decimal
    """Before its discount."""
    taxes: Sequence[Tax] = ()
    includes_tax: bool = False
    discount: Decimal = ZERO
    quantity: Decimal = ONE
    unit_price: Decimal | None = None

    @property
    def tax(self) -> Decimal:
        return sum((tax.amount for tax in self.taxes), ZERO)

    @property
    def total(self) -> Decimal:
        return self.amount - self.discount + (ZERO if self.includes_tax else self.tax)


def rounded(value: Decimal, currency: str) -> Decimal:
    return round_all([value], unit_at(DECIMALS.get(currency) or 0), Mode.HALF_AWAY_FROM_ZERO)[0]


def invoice(lines: Sequence[Line], total: Decimal, tax: Decimal, currency: str) -> Json:
    """What the lines leave of the total, as when the sender cut them off, is one more line."""
    tax_left = tax - sum(line.tax for line in lines)
    net_left = total - sum(line.total for line in lines) - tax_left
    if net_left or tax_left or not lines:
        lines = [*lines, Line("rest", net_left, [Tax(tax_left)])]
    if not all(_can_stand(line, currency) for line in lines):
        # A tax has the sign of its line, so the two are kept apart where they differ.
        lines = [Line("total", total, [Tax(tax)], includes_tax=True)]
        if total * tax < 0 or abs(tax) > abs(total):
            lines = [Line("net", total - tax), Line("tax", ZERO, [Tax(tax)])]
    written = [_priced(line, currency) | _taxed(line, currency) for line in lines]
    return {"currency": currency, "lines": written, "charged": total}


def credit(lines: Sequence[Line], total: Decimal, currency: str) -> Json:
    """It is by line if the lines are all of it, and otherwise by amount."""
    named: dict[str, Json] = {}
    for line in lines:
        own = named.setdefault(line.id, {"id": line.id, "amount": ZERO, "credited_tax": ZERO})
        own["amount"] -= line.amount - line.discount
        own["credited_tax"] -= line.tax
    credited = [own for own in named.values() if own["amount"]]
    is_by_line = credited and sum(line.total for line in lines) == total
    extent: Json = {"lines": credited} if is_by_line else {"amount": -total}
    return extent | {"currency": currency, "charged": -total}


def _can_stand(line: Line, currency: str) -> bool:
    taxes = [tax.amount for tax in line.taxes]
    are_whole = all(rounded(x, currency) == x for x in (line.amount, line.discount, *taxes))
    return are_whole and all(tax * (line.amount - line.discount) >= 0 for tax in taxes)


def _priced(line: Line, currency: str) -> Json:
    if line.discount and not 0 < line.discount <= line.amount:
        return {"id": line.id, "amount": line.amount - line.discount}
    price = {"quantity": line.quantity, "unit_price": line.unit_price}
    if line.unit_price is None or rounded(line.quantity * line.unit_price, currency) != line.amount:
        price = {"quantity": ONE, "unit_price": line.amount}
    allowances = {"allowances": [{"amount": line.discount}]} if line.discount else {}
    return {"id": line.id, **price, **allowances}


def _taxed(line: Line, currency: str) -> Json:
    percents = [tax.percent or ZERO for tax in line.taxes]
    base = line.amount - line.discount
    divisor = HUNDRED + sum(percents) if line.includes_tax else HUNDRED
    do_rates_hold = all(
        tax.percent is not None and rounded(base * tax.percent / divisor, currency) == tax.amount
        for tax in line.taxes
    )
    taxes = [
        ({"rate": tax.percent} if do_rates_hold else {"amount": tax.amount})
        | ({"name": tax.name} if tax.name else {})
        for tax in line.taxes
        if tax.amount or do_rates_hold
    ]
    return {"taxes": taxes, "tax_included": line.includes_tax} if taxes else {}
