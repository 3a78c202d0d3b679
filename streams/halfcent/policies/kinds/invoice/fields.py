"""The fields of an event that make an invoice."""

from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from math import lcm
from typing import cast

from halfcent.money.amounts import ZERO
from halfcent.policies.edition import V0_2, V0_3
from halfcent.policies.fields import Field, Form, ListOf, Member, Object
from halfcent.policies.kinds.invoice.exact import included_divisor
from halfcent.policies.kinds.invoice.lines import Adjustment, Invoice, Line, adjustments
from halfcent.records.extras import Sent
from halfcent.records.rejection import invalid
from halfcent.records.transaction import Transaction

_DIVISOR_DIGITS_MAX = 500
_DIVISOR_MAX = 10**_DIVISOR_DIGITS_MAX


def _check_lines(lines: list[Line], event: Sent) -> list[Line]:
    label = event.label(None, "lines")
    _check_divisors(label, "base quantities", [n.base_quantity for n in lines if n.base_quantity])
    _check_divisors(label, "sets of taxes", [included_divisor(n.taxes) for n in lines if n.taxes])
    return lines


def _check_adjustments(name: str, items: list[Adjustment], event: Sent) -> list[Adjustment] | None:
    divisors = [included_divisor(item.taxes) for item in items if item.taxes]
    _check_divisors(event.label(None, name), "sets of taxes", divisors)
    return items or None


def _check_divisors(label: str, what: str, divisors: Iterable[Decimal]) -> None:
    """Exact sums are taken over a common divisor. Bounding it keeps their cost in line."""
    common = 1
    for divisor in set(divisors):
        if (common := lcm(common, divisor.as_integer_ratio()[0])) > _DIVISOR_MAX:
            raise invalid(
                label,
                f"they have too many different {what}, whose common multiple passes "
                f"{_DIVISOR_DIGITS_MAX} digits; use fewer",
            )


LINES = Field(
    "lines", Member(ListOf(Object(Line, "line_"), may_be_empty=False), V0_2), _check_lines
)
ALLOWANCES = Field(
    "allowances",
    adjustments("allowance_", "discount_", have_taxes=True),
    partial(_check_adjustments, "allowances"),
)
CHARGES = Field(
    "charges",
    adjustments("charge_", "surcharge_", have_taxes=True),
    partial(_check_adjustments, "charges"),
)
PREPAID: Field[Decimal] = Field("prepaid", Member(Form.MONEY, V0_3), lambda paid, _: paid or None)


def invoice_of(transaction: Transaction) -> Invoice:
    """It has no lines if the transaction is no invoice."""
    extras = transaction.extras
    if not (extras and LINES.name in extras.values):
        return Invoice(())
    if Invoice not in extras.worked:
        extras.worked[Invoice] = Invoice(
            LINES.of(transaction) or (),
            ALLOWANCES.of(transaction) or (),
            CHARGES.of(transaction) or (),
            PREPAID.of(transaction) or ZERO,
        )
    return cast(Invoice, extras.worked[Invoice])
