"""What is left of an invoice for its credit notes to take."""

from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec import Struct

from halfcent.audit.arithmetic import ONE, shares_of, units, units_of, written
from halfcent.audit.recompute.bills import Bill, Levy
from halfcent.policies.kinds.refund.charge import Role, StoredInvoice
from halfcent.records.event import InvoiceDetail

Bounds = dict[str, tuple[int, int]]
"""The total, and what is left, of the net, of each tax, and of each line that its id tells apart.

Events state as much, so this much can be followed without their inputs.
"""


class RecountedAmount(Struct, array_like=True):
    """Each field stands for the field of the stored figure with the same name."""

    role: Role
    line: int | None
    taxes: list[int]
    total: int
    left: int

    @property
    def levy(self) -> int | None:
        """The position of the tax that it is an amount of. A net has None."""
        return self.taxes[0] if self.role in (Role.LINE_TAX, Role.OTHER_TAX) else None


class InvoicedLine(Struct, array_like=True):
    id: str | None
    quantity: int
    credited: int = 0
    credited_amount: int = 0
    overrides_tax_included: bool = False
    is_charge: bool = False


class Invoiced(Struct):
    lines: list[InvoicedLine]
    taxes: list[Levy]
    figures: list[RecountedAmount]
    exact_left: int
    is_plain: bool
    bases: list[int] | None = None


def invoiced_from(bill: Bill, minor_unit: int) -> Invoiced:
    taxes: list[dict[int, int]] = [{} for _ in bill.nets]
    for position, by_row in enumerate(bill.levies.values()):
        for row, amount in by_row.items():
            taxes[row][position] = amount
    lines = [
        InvoicedLine(line.id, ONE if line.quantity is None else units_of(line.quantity), 0, 0, own)
        for line, own in zip(bill.invoice.lines, bill.overrides, strict=False)
    ]
    entries, line_ids, named_rows = list(_of_lines(bill, taxes)), {n.id for n in lines}, set()
    for row, charge in zip(bill.charge_rows, bill.invoice.charges, strict=True):
        if charge.id and charge.taxes is not None and charge.id not in line_ids:
            entries.append((Role.CHARGE, len(lines), list(taxes[row]), bill.nets[row]))
            entries += [(Role.OTHER_TAX, len(lines), [t], own) for t, own in taxes[row].items()]
            lines.append(InvoicedLine(charge.id, ONE, 0, 0, bill.overrides[row], True))
            named_rows.add(row)
    entries += _of_adjustments(bill, taxes, minor_unit, named_rows)
    figures = [
        RecountedAmount(role, row, own, total, total) for role, row, own, total in entries if total
    ]
    return Invoiced(lines, list(bill.levies), figures, bill.exact_amount, bill.is_plain)


_Entries = Iterator[tuple[Role, int | None, list[int], int]]


def _of_lines(bill: Bill, taxes: list[dict[int, int]]) -> _Entries:
    nets = {Role.LINE: bill.nets, Role.ALLOWANCE: bill.allowance_shares}
    nets[Role.CHARGE] = bill.charge_shares
    for row in bill.line_rows:
        yield from ((role, row, list(taxes[row]), own[row]) for role, own in nets.items() if own)
        yield from ((Role.LINE_TAX, row, [tax], amount) for tax, amount in taxes[row].items())


def _of_adjustments(
    bill: Bill, taxes: list[dict[int, int]], minor_unit: int, left_out: set[int]
) -> _Entries:
    """An allowance that names its taxes goes with the lines that have those. A charge stays."""
    sums: dict[tuple[Role, tuple[int, ...]], Counter[int | None]] = {}
    for role, rows in ((Role.ALLOWANCE, bill.allowance_rows), (Role.CHARGE, bill.charge_rows)):
        for row in (row for row in rows if bill.named[row] is not None and row not in left_out):
            own = sums.setdefault((role, tuple(taxes[row])), Counter())
            for tax, amount in ((None, bill.nets[row]), *taxes[row].items()):
                own[tax] += amount
    bearing: dict[tuple[int, ...], list[int]] = {}
    for row in (row for row in bill.line_rows if sums and bill.nets[row] > 0):
        for named in (tuple(taxes[row]), ()):
            bearing.setdefault(named, []).append(row)
    for (role, named), own in sums.items():
        lines = bearing.get(named, []) if role is Role.ALLOWANCE else []
        for tax, amount in own.items():
            parts: Iterable[tuple[int | None, int]] = [(None, amount)]
            if lines:
                shares = shares_of(amount, [bill.nets[row] for row in lines], minor_unit)
                parts = zip(lines, shares, strict=True)
            sort, borne = (role, list(named)) if tax is None else (Role.OTHER_TAX, [tax])
            yield from ((sort, line, borne, part) for line, part in parts)


def invoiced_of(stored: StoredInvoice) -> Invoiced:
    return Invoiced(
        [
            InvoicedLine(
                n.id,
                *(units_of(n.quantity), units_of(n.credited), units_of(n.credited_amount)),
                n.overrides_tax_included,
                n.is_charge,
            )
            for n in stored.lines
        ],
        [
            Levy(t.name, t.category, None if t.rate is None else units_of(t.rate), t.withheld)
            for t in stored.taxes
        ],
        [
            RecountedAmount(f.role, f.line, f.taxes, units_of(f.total), units_of(f.left))
            for f in stored.figures
        ],
        units_of(stored.exact_left),
        stored.is_plain,
        None if stored.bases is None else list(map(units_of, stored.bases)),
    )


def bounds_of(invoice: Invoiced) -> Bounds:
    ids, taxes = (
        [n.id for n in invoice.lines if not n.is_charge],
        list(map(_tax_name, invoice.taxes)),
    )
    lines = _line_names(ids)
    bounds = dict.fromkeys(["net", *taxes, *lines.values()], (0, 0))
    for figure in invoice.figures:
        names = ["net" if figure.levy is None else taxes[figure.levy]]
        if figure.role is Role.LINE and figure.line in lines:
            names.append(lines[figure.line])
        for name in names:
            bounds[name] = bounds[name][0] + figure.total, bounds[name][1] + figure.left
    return bounds


def bounded_figures(detail: InvoiceDetail) -> dict[str, int]:
    """Give an event's figures by their names in `Bounds`. Raises ValueError."""
    lines = _line_names([line.id for line in detail.lines])
    return {
        "net": units(detail.net),
        **{
            _tax_name(
                Levy(t.name, t.category, None if t.rate is None else units(t.rate), t.withheld)
            ): units(t.tax)
            for t in detail.taxes
        },
        **{name: units(detail.lines[row].net) for row, name in lines.items()},
    }


def _line_names(ids: list[str | None]) -> dict[int, str]:
    counts = Counter(ids)
    return {row: f"line {own}" for row, own in enumerate(ids) if own and counts[own] == 1}


def _tax_name(levy: Levy) -> str:
    rate = "as stated" if levy.rate is None else f"{written(levy.rate)}%"
    return f"{'withheld ' * levy.withheld}tax {rate} {levy.name, levy.category}"
