"""An invoice's figures with no rounding anywhere."""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import reduce
from operator import mul

from halfcent.money.amounts import (
    DIGITS_AFTER_POINT_MAX,
    EXACT,
    HUNDRED,
    ONE,
    PERCENT,
    ZERO,
    unit_at,
)
from halfcent.money.euro import STATED_DECIMALS
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.kinds.invoice.lines import ExactAmounts, Invoice, Tax, signed_values

_FINEST = unit_at(DIGITS_AFTER_POINT_MAX)


def exact_amounts(invoice: Invoice) -> ExactAmounts:
    if invoice.exact_amounts is None:
        amounts = [
            line.adjusted_price if line.allowances or line.charges else price
            for line, price in zip(invoice.lines, invoice.prices, strict=True)
        ]
        lines, divisor = invoice.over_base_quantities(amounts)
        with localcontext(EXACT):
            net = sum(lines, ZERO)
            adjustments = signed_values(invoice.allowances, invoice.charges, net, divisor)
        invoice.exact_amounts = ExactAmounts(lines, adjustments, divisor)
    return invoice.exact_amounts


def exact_gross(invoice: Invoice, tax_included: bool) -> Decimal:
    """Give net plus tax. Where a division leaves more decimals than an amount may have, 18.

    >>> from halfcent.policies.kinds.invoice.lines import Line
    >>> line = Line(quantity=Decimal(3), unit_price=Decimal("0.333"), tax_rate=Decimal(19))
    >>> exact_gross(Invoice([line]), tax_included=False)
    Decimal('1.18881')
    """
    if tax_included not in invoice.exact_grosses:
        invoice.exact_grosses[tax_included] = _exact_gross(invoice, tax_included)
    return invoice.exact_grosses[tax_included]


def _exact_gross(invoice: Invoice, tax_included: bool) -> Decimal:
    if invoice.is_plain(tax_included):
        with localcontext(EXACT):
            rates = () if tax_included else [line.tax_rate for line in invoice.lines]
            net = sum(invoice.prices, ZERO)
            return net + sum(map(mul, invoice.prices, rates), ZERO).scaleb(-2) if rates else net
    lines, adjustments, divisor = exact_amounts(invoice)
    items = *invoice.allowances, *invoice.charges
    signs = [1] * len(lines) + [-1] * len(invoice.allowances) + [1] * len(invoice.charges)
    row_taxes = [*invoice.taxes_of_lines, *(item.taxes for item in items)]
    rows = zip(lines + adjustments, row_taxes, signs, invoice.inclusions(tax_included), strict=True)
    with localcontext(EXACT):
        grosses, stated, divided = [], ZERO, ZERO
        for amount, taxes, sign, is_included in rows:
            if taxes is None and not is_included:
                divided += amount
                continue
            gross = amount
            for tax in () if is_included else taxes or ():
                if tax.amount and not tax.withheld:
                    stated += sign * tax.amount
                elif tax.rate and not tax.withheld:
                    gross += (gross if tax.compound else amount) * tax.rate * PERCENT
            grosses.append(gross)
        gross = sum(grosses, ZERO) + stated * divisor
        if divided and (net := sum(lines, ZERO)):  # it is taxed as the lines are on average
            gross = (gross * net + divided * sum(grosses[: len(lines)])) * ONE.copy_sign(net)
            divisor *= abs(net)
        else:
            gross += divided
    return stated_quotient(gross, divisor)


def stated_quotient(numerator: Decimal, divisor: Decimal) -> Decimal:
    if divisor == ONE and not EXACT.remainder(numerator, _FINEST):
        return EXACT.plus(numerator)
    is_finite = not EXACT.remainder(numerator, EXACT.multiply(divisor, _FINEST))
    unit = _FINEST if is_finite else unit_at(STATED_DECIMALS)
    return round_all([numerator], unit, Mode.HALF_EVEN, divisor)[0]


def included_divisor(taxes: Sequence[Tax]) -> Decimal:
    """With tax included, each tax is the gross times its rate, over this."""
    return reduce(EXACT.add, [tax.rate for tax in taxes if not tax.withheld], HUNDRED)
