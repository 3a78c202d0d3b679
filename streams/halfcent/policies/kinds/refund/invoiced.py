"""Breaking an invoice into the figures that its credit notes take from."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal, localcontext

from halfcent.money.amounts import EXACT, ONE, ZERO
from halfcent.money.fitting import split
from halfcent.policies.kinds.invoice.bill import Bill
from halfcent.policies.kinds.refund.charge import (
    CreditableAmount,
    InvoicedLine,
    Role,
    StoredInvoice,
)

_Taxes = tuple[int, ...]
"""Positions in the invoice's taxes."""


def stored_invoice(bill: Bill, exact_amount: Decimal) -> StoredInvoice:
    """A line is credited with its tax, and with its part of the invoice's allowances.

    Its part of a charge goes with it only if that charge was divided among the lines. A charge
    with a tax of its own, such as for shipping, stays until it is credited by its id, or by
    amount.
    """
    taxes_by_row: defaultdict[int, dict[int, Decimal]] = defaultdict(dict)
    for position, by_row in enumerate(bill.taxes.values()):
        for row, amount in by_row.items():
            taxes_by_row[row][position] = amount
    figures = []
    named: set[int] = set()
    lines_under: defaultdict[_Taxes, list[int]] = defaultdict(list)
    for row in range(bill.line_count):
        taxes = tuple(taxes_by_row[row])
        nets = [(Role.LINE, bill.nets[row])]
        nets += [(Role.ALLOWANCE, share) for share in bill.allowance_shares[row : row + 1]]
        nets += [(Role.CHARGE, share) for share in bill.charge_shares[row : row + 1]]
        figures += [_figure(role, row, taxes, amount) for role, amount in nets]
        figures += [_figure(Role.LINE_TAX, row, [t], tax) for t, tax in taxes_by_row[row].items()]
        if bill.nets[row] > 0:
            lines_under[taxes].append(row)
            lines_under[()].append(row)  # an allowance outside tax belongs to every line

    overrides = [own != bill.method.tax_included for own in bill.includes_tax]
    lines = [
        InvoicedLine(n.id, ONE if n.quantity is None else n.quantity, overrides_tax_included=own)
        for n, own in zip(bill.invoice.lines, overrides, strict=False)
    ]
    line_ids = {line.id for line in lines}
    for row, charge in enumerate(bill.invoice.charges, bill.first_charge):
        if charge.id and charge.id not in line_ids and charge.taxes is not None:
            own, at = taxes_by_row.pop(row, {}), len(lines)
            figures.append(_figure(Role.CHARGE, at, list(own), bill.nets[row]))
            figures += [_figure(Role.OTHER_TAX, at, [t], tax) for t, tax in own.items()]
            lines.append(InvoicedLine(charge.id, ONE, ZERO, ZERO, overrides[row], True))
            named.add(row)

    for (role, taxes, tax), amount in _adjustments(bill, taxes_by_row, named).items():
        rows = lines_under.get(taxes, []) if role is Role.ALLOWANCE else []
        parts = split(amount, [bill.nets[r] for r in rows], bill.method.minor_unit) if rows else []
        owners: Sequence[int | None] = rows or [None]
        for line, part in zip(owners, parts or [amount], strict=True):
            is_net = tax is None
            figures.append(
                _figure(
                    role if is_net else Role.OTHER_TAX, line, taxes if tax is None else [tax], part
                )
            )
    figures = [figure for figure in figures if figure.total]
    return StoredInvoice(lines, list(bill.taxes), figures, exact_amount, bill.is_plain)


def _adjustments(
    bill: Bill, taxes_by_row: dict[int, dict[int, Decimal]], left_out: set[int]
) -> dict[tuple[Role, _Taxes, int | None], Decimal]:
    """Add up those that name their taxes: by role, by taxes, and then the net (None) or one tax."""
    sums: defaultdict[tuple[Role, _Taxes, int | None], Decimal] = defaultdict(lambda: ZERO)
    with localcontext(EXACT):
        for row in range(bill.line_count, len(bill.nets)):
            if bill.row_taxes[row] is not None and row not in left_out:
                role = Role.ALLOWANCE if row < bill.first_charge else Role.CHARGE
                taxes = tuple(taxes_by_row[row])
                sums[role, taxes, None] += bill.nets[row]
                for tax, amount in taxes_by_row[row].items():
                    sums[role, taxes, tax] += amount
    return sums


def _figure(
    role: Role, line: int | None, taxes: Sequence[int], amount: Decimal
) -> CreditableAmount:
    return CreditableAmount(role, line, list(taxes), amount, amount)
