"""How far roundings can take an invoice's figures. The bounds err on the generous side."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from math import ceil, prod
from operator import mul

from msgspec import Struct

from halfcent.audit.arithmetic import HUNDRED, Calculator, units, units_of
from halfcent.audit.recompute.bills import tax_rounder
from halfcent.policies.kinds.invoice.fields import invoice_of
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Adjustment, Tax
from halfcent.records.event import InvoiceDetail
from halfcent.records.transaction import Transaction


class Leeway(Struct, array_like=True):
    """Amounts are in the invoice's own currency."""

    total: int
    """Between its total and its exact amount."""
    tax: int
    """Between one of its taxes and that tax's rate of its net."""
    figure: int
    """What one rounding to the minor unit comes to, with all the tax on it."""
    adjustment_count: int = 0
    stacked_rates: list[int] = []
    """Those of compound taxes, and of any that a line bears twice. No net is their base."""


def leeway_of_invoice(
    detail: InvoiceDetail, cause: Transaction | None, calculator: Calculator
) -> Leeway | None:
    """Gives None where the event alone does not tell how often it was rounded."""
    if (policy := calculator.policy.kind(Invoicing)) is None:
        return None
    unit, tax_unit = calculator.own_minor_unit(), tax_rounder(policy, calculator).unit
    if detail.due is None:  # each line is rounded once, and has one tax
        growth = 1 + ceil(
            Fraction(max(units(entry.rate or "0") for entry in detail.taxes), HUNDRED)
        )
        tax = len(detail.lines) * tax_unit * growth
        return Leeway(len(detail.lines) * unit * growth + tax, tax, unit * growth)
    if cause is None:
        return None
    invoice = invoice_of(cause)
    adjustments = [*invoice.allowances, *invoice.charges]
    rows = [*invoice.taxes_of_lines, *(item.taxes or () for item in adjustments)]
    growth = max(map(_growth_by, rows))
    counts = [1] * len(rows)
    if policy.tax == "per_unit":  # a unit's rounding is multiplied by the quantity
        for row, line in enumerate(invoice.lines):
            counts[row] += ceil(
                abs(Fraction(line.quantity or 1)) / Fraction(line.base_quantity or 1)
            )
    tax = sum(map(mul, map(len, rows), counts)) * tax_unit * growth
    of_lines = [item for n in invoice.lines for item in (*(n.allowances or ()), *(n.charges or ()))]
    # A percentage passes on the rounding of its base, and so does an amount that lines divide.
    roundings = 2 * len(rows) + sum(1 + _times_base(item, 0) for item in of_lines)
    roundings += sum(line.rounded_by_sender is not None for line in invoice.lines)
    net = max(abs(sum(units(line.net) for line in detail.lines)), unit)
    roundings *= 1 + 2 * sum(_times_base(item, net) for item in adjustments)
    stacked = {units_of(rate) for row in rows for rate in _stacked_rates(row)}
    figure = unit * growth
    return Leeway(ceil(roundings * figure) + tax, tax, figure, len(adjustments), sorted(stacked))


def roundings_of_credit(credit: InvoiceDetail, invoice: Leeway) -> int:
    """A line has its net and its shares of allowances and charges, and each of these is taxed."""
    rows = len(credit.lines) + invoice.adjustment_count
    return 2 * rows * (3 + 2 * len(credit.taxes)) * invoice.figure


def _growth_by(taxes: Sequence[Tax]) -> int:
    """Give a whole number that the taxes cannot multiply a net by more than."""
    above = prod(HUNDRED + units_of(tax.rate) for tax in taxes)
    return -(-above // int(HUNDRED ** len(taxes)))


def _times_base(item: Adjustment, net: int) -> Fraction:
    """Give its size as a multiple of what it is taken on. With no `net`, an amount has none."""
    share = Fraction(units_of(item.percent), HUNDRED)
    if item.amount is None and item.base is None:
        return share
    size = abs(units_of(item.amount)) + share * abs(units_of(item.base))
    return size / net if net else Fraction(0)


def _stacked_rates(taxes: Sequence[Tax]) -> list[Decimal]:
    counts = Counter(tax.key for tax in taxes) if len(taxes) > 1 else None
    return [tax.rate for tax in taxes if counts and (tax.compound or counts[tax.key] > 1)]
