"""One credit note: what it takes from each figure of its invoice."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ONE, ZERO, plain, trimmed
from halfcent.money.fitting import take_fairly
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.kinds.invoice.exact import stated_quotient
from halfcent.policies.kinds.invoice.plan import tax_detail
from halfcent.policies.kinds.refund.charge import (
    CreditableAmount,
    Credited,
    InvoicedLine,
    Role,
    StoredInvoice,
)
from halfcent.policies.kinds.refund.fields import CreditedLine
from halfcent.records.event import InvoiceDetail, LineDetail
from halfcent.records.rejection import Code, Rejection, invalid

_NET = -1
"""Figures are in groups: the net, and each tax by its position."""
_STATED_TAX_UNITS_MAX = 2
"""How many minor units a sender's rounding may move each tax of a credited line."""
_OF_A_LINE = {
    Role.LINE: "",
    Role.ALLOWANCE: "the allowance on ",
    Role.CHARGE: "the charge on ",
    Role.LINE_TAX: "the tax on ",
    Role.OTHER_TAX: "the tax on the allowance on ",
}


class Taken(NamedTuple):
    """What a credit changes in its invoice. It is no copy, as an invoice may be very large."""

    invoice: StoredInvoice
    amounts: dict[int, Decimal]
    """By the position of the figure."""
    credited: dict[int, InvoicedLine]
    """The lines that it names, as they are after it, by their position."""
    bases: list[Decimal] | None

    def apply(self, exact_amount: Decimal, asked: Decimal) -> Credited:
        invoice, lines = self.invoice, {}
        with localcontext(EXACT):
            for position, amount in self.amounts.items():
                invoice.figures[position].left -= amount
            invoice.exact_left -= exact_amount
            for row, line in self.credited.items():
                before, invoice.lines[row] = invoice.lines[row], line
                quantity = line.credited - before.credited
                lines[row] = quantity, line.credited_amount - before.credited_amount
        invoice.bases = self.bases
        return Credited(asked, {at: own for at, own in self.amounts.items() if own}, lines)


class Credit:
    """Call one `take` method. It raises Rejection, and InexactError under the mode `exact`."""

    def __init__(
        self, invoice: StoredInvoice, minor_unit: Decimal, mode: Mode, tax_included: bool
    ) -> None:
        self._tax_included = tax_included
        self._invoice = invoice
        self._figures = invoice.figures
        self._unit = minor_unit
        self._mode = mode
        self._taken: dict[int, Decimal] = {}
        self._credited: dict[int, InvoicedLine] = {}
        self._bases: list[Decimal] | None = None
        self._lines = invoice.lines
        self._was_reopened = False
        self._groups: defaultdict[int, list[int]] = defaultdict(list)
        for position, figure in enumerate(invoice.figures):
            self._groups[_group_of(figure)].append(position)
        self._paid = [group for group in sorted(self._groups) if not self._is_withheld(group)]
        self.exact = ZERO
        """What a credit by line comes to before any rounding."""

    @property
    def taken(self) -> Taken:
        return Taken(self._invoice, self._taken, self._credited, self._bases)

    @property
    def size(self) -> Decimal:
        """The net and the tax that it takes."""
        figures, taken = self._figures, self._taken.items()
        return _sum(own for at, own in taken if not self._is_withheld(_group_of(figures[at])))

    @property
    def takes_all(self) -> bool:
        return all(f.left == self._taken.get(at, ZERO) for at, f in enumerate(self._figures))

    def take_all(self) -> None:
        self._taken = {position: figure.left for position, figure in enumerate(self._figures)}

    def take_amount(self, asked_in_all: Decimal) -> None:
        """Bring all that is credited up to this.

        Each figure gives in proportion to its *base*: what the last credit by line left of it, or
        else its total. So a line and its own tax go together, and many small credits are divided
        as one large one would be.
        """
        if any(line.credited or line.credited_amount for line in self._lines):
            self._bases = self._invoice.bases or [figure.left for figure in self._figures]
        bases = self._bases or [figure.total for figure in self._figures]
        base_of = {group: _sum(bases[at] for at in own) for group, own in self._groups.items()}
        paid, lefts = [base_of[group] for group in self._paid], list(map(self._left_of, self._paid))
        with localcontext(EXACT):
            left, whole = _sum(lefts), _sum(paid)
            before = _sum(map(self._total_of, self._paid)) - left
            if (size := min(self._round(asked_in_all) - before, left)) <= 0:
                return
            given = whole - left + size
            parts = dict(zip(self._paid, take_fairly(size, paid, lefts, self._unit), strict=True))
            for group, base in base_of.items():
                if self._is_withheld(group):
                    due = self._round(abs(base) * given, whole) - abs(base - self._left_of(group))
                    parts[group] = max(due, ZERO).copy_sign(base)
        for group, positions in self._groups.items():
            own = [bases[at] for at in positions], [self._figures[at].left for at in positions]
            amounts = take_fairly(parts[group], *own, self._unit, (given, whole))
            self._taken.update(zip(positions, amounts, strict=True))

    def take_lines(self, credited_lines: Sequence[CreditedLine], was_reopened: bool) -> None:
        """Once a credit has been voided, a line's roundings may no longer end on it."""
        self._was_reopened = was_reopened
        counts = Counter(line.id for line in self._lines)
        rows = {line.id: row for row, line in enumerate(self._lines)}
        figures_of: defaultdict[int | None, list[int]] = defaultdict(list)
        for position, figure in enumerate(self._figures):
            figures_of[figure.line].append(position)
        for number, credited in enumerate(credited_lines):
            if counts[credited.id] != 1:
                how_many = "several lines" if counts[credited.id] else "no line"
                problem = f"the invoice has {how_many} {shown(credited.id)}; credit it by amount"
                remedy = "or correct the id. A charge goes by its id only if it names its tax"
                raise invalid(f"lines.{number}.id", f"{problem}, {remedy}")
            row = rows[credited.id]
            with localcontext(EXACT):
                self._take_line(f"lines.{number}", row, credited, figures_of[row])
        if self.size < 0 or self.exact < 0:
            raise invalid("lines", "they are a discount, so to credit them alone would take money")
        if self.size > _sum(map(self._left_of, self._paid)) or any(map(self._passes, self._groups)):
            raise _exceeds(
                "lines: they would pass the invoice's total or one of its taxes; credit its "
                "negative lines with them, or credit by amount"
            )

    def detail(self, total: Decimal, decimals: int) -> InvoiceDetail:
        """State its figures, which are negative. `total` is its size in the invoice's currency."""
        by_role: defaultdict[Role, Decimal] = defaultdict(Decimal)
        by_line: defaultdict[tuple[int | None, Role], Decimal] = defaultdict(Decimal)
        taxes: defaultdict[int, Decimal] = defaultdict(Decimal)
        taxed: defaultdict[int, Decimal] = defaultdict(Decimal)
        with localcontext(EXACT):
            for position, taken in self._taken.items():
                figure = self._figures[position]
                for tax in figure.taxes:
                    (taxed if _group_of(figure) == _NET else taxes)[tax] += taken
                if not self._is_withheld(_group_of(figure)):
                    by_role[figure.role] += taken
                    by_line[figure.line, figure.role] += taken
            tax_total = by_role[Role.LINE_TAX] + by_role[Role.OTHER_TAX]
            withheld = _sum(amount for tax, amount in taxes.items() if self._is_withheld(tax))
            text = self._text
            detail = InvoiceDetail(
                [
                    LineDetail(
                        self._lines[row].id,
                        text(by_line[row, Role.LINE]),
                        text(by_line[row, Role.LINE_TAX]),
                    )
                    for row in self._credited or range(len(self._lines))
                    if not self._lines[row].is_charge
                ],
                [
                    tax_detail(key, text(taxed[tax]), text(taxes[tax]))
                    for tax, key in enumerate(self._invoice.taxes)
                    if taxed[tax] or taxes[tax]
                ],
                text(self.size - tax_total),
                text(tax_total),
                plain(trimmed(self.size - total, decimals)),
            )
            if not self._invoice.is_plain:
                detail.allowances = text(-by_role[Role.ALLOWANCE])
                detail.charges = text(by_role[Role.CHARGE])
                detail.withheld, detail.prepaid = text(withheld), text(ZERO)
                detail.due = plain(trimmed(withheld - total, decimals))
        return detail

    def _take_line(self, label: str, row: int, credited: CreditedLine, figures: list[int]) -> None:
        """Each figure is rounded for all that has been credited of the line, so they end on it."""
        of_tax = f"{label}.credited_tax"
        label += ".quantity" if credited.amount is None else ".amount"
        line = self._lines[row]
        own_net, own_taxes = self._own_figures(line, figures)
        is_gross = self._tax_included != line.overrides_tax_included
        price = _sum(self._figures[at].total for at in own_net + own_taxes * is_gross)
        self._credited[row] = _with_credit(label, line, credited, price)
        (before, whole), (after, _) = (_share(n, price) for n in (line, self._credited[row]))
        if after > whole:
            measure = line.quantity if credited.amount is None else price
            left = plain(trimmed(stated_quotient(abs(measure) * (whole - before), whole)))
            raise _exceeds(f"{label}: {left} of line {shown(credited.id)} is left; ask for no more")

        def step_of(total: Decimal) -> Decimal:
            return self._round(abs(total) * after, whole) - self._round(abs(total) * before, whole)

        steps = {at: step_of(self._figures[at].total) for at in figures}
        if states_tax := credited.credited_tax is not None:
            steps |= self._stated_taxes(of_tax, credited, {at: steps[at] for at in own_taxes})
        if is_gross and (credited.amount or states_tax) and own_net:  # the net is what taxes leave
            room = step_of(price)
            for at in own_taxes:
                steps[at] = min(steps[at], room)
                room -= steps[at]
            steps[own_net[0]] = room
        for position, step in steps.items():
            figure = self._figures[position]
            # A credit by amount may have taken the odd minor unit, which is rounded off here.
            if step > abs(figure.left) + (ZERO if states_tax else self._unit):
                raise _exceeds(
                    f"{label}: earlier credits have left only {plain(figure.left)} of "
                    f"{_OF_A_LINE[figure.role]}line {shown(credited.id)}; credit the rest by amount"
                )
            is_uneven = self._credited[row].credited_amount or self._was_reopened
            takes_the_rest = after == whole and is_uneven
            size = (
                abs(figure.left)
                if takes_the_rest and not states_tax
                else min(step, abs(figure.left))
            )
            self._taken[position] = size.copy_sign(figure.total)
        figures = [at for at in figures if not self._is_withheld(_group_of(self._figures[at]))]
        gross = _sum(self._figures[at].total for at in figures)
        self.exact += stated_quotient(gross * (after - before), whole)

    def _stated_taxes(
        self, label: str, credited: CreditedLine, steps: dict[int, Decimal]
    ) -> dict[int, Decimal]:
        """Divide the tax that the sender states. `steps` are what the line's taxes come to."""
        figures, stated = [self._figures[at] for at in steps], credited.credited_tax or ZERO
        totals, lefts = [abs(f.total) for f in figures], [abs(f.left) for f in figures]
        size, own = abs(stated), _sum(steps.values())
        is_near = abs(size - own) <= _STATED_TAX_UNITS_MAX * self._unit * len(steps)
        if size % self._unit or not is_near or stated * _sum(f.total for f in figures) > 0:
            worked_out = plain(-own.copy_sign(_sum(f.total for f in figures)))
            problem = f"it is {plain(stated)}, and the line's taxes come to {worked_out}"
            raise invalid(label, f"{problem}; correct it, or credit by amount")
        if size > (left := _sum(lefts)):
            raise _exceeds(f"{label}: {plain(left)} is left of its tax; ask for no more")
        return dict(zip(steps, take_fairly(size, totals, lefts, self._unit), strict=True))

    def _own_figures(self, line: InvoicedLine, figures: list[int]) -> tuple[list[int], list[int]]:
        """Find a line's net and its paid taxes, without its part of the invoice's adjustments."""
        net, tax = (Role.CHARGE, Role.OTHER_TAX) if line.is_charge else (Role.LINE, Role.LINE_TAX)
        paid = [at for at in figures if not self._is_withheld(_group_of(self._figures[at]))]
        roles = [(at, self._figures[at].role) for at in paid]
        return [at for at, role in roles if role is net], [at for at, role in roles if role is tax]

    def _passes(self, group: int) -> bool:
        """Whether what is left of a group would no longer lie between zero and its total."""
        taken = _sum(self._taken.get(at, ZERO) for at in self._groups[group])
        low, high = sorted((ZERO, self._total_of(group)))
        return not low <= EXACT.subtract(self._left_of(group), taken) <= high

    def _total_of(self, group: int) -> Decimal:
        return _sum(self._figures[at].total for at in self._groups[group])

    def _left_of(self, group: int) -> Decimal:
        return _sum(self._figures[at].left for at in self._groups[group])

    def _is_withheld(self, group: int) -> bool:
        return group != _NET and self._invoice.taxes[group].withheld

    def _round(self, numerator: Decimal, divisor: Decimal = Decimal(1)) -> Decimal:
        return round_all([numerator], self._unit, self._mode, divisor)[0]

    def _text(self, taken: Decimal) -> str:
        return plain(EXACT.quantize(EXACT.minus(taken), self._unit))


def _with_credit(
    label: str, line: InvoicedLine, credited: CreditedLine, price: Decimal
) -> InvoicedLine:
    quantity, amount = credited.quantity or ZERO, credited.amount or ZERO
    name, whole = ("quantity", line.quantity) if credited.amount is None else ("amount", price)
    if (quantity or amount) * whole >= 0:
        problem = f"it must have the other sign than the line's {plain(whole)}"
        raise invalid(label, f"{problem}; a credited {name} is negative")
    return replace(
        line,
        credited=line.credited + abs(quantity),
        credited_amount=line.credited_amount + abs(amount),
    )


def _share(line: InvoicedLine, price: Decimal) -> tuple[Decimal, Decimal]:
    """Give the share of a line that is credited, by quantity and by amount, as a quotient."""
    quantity, size = abs(line.quantity) or ONE, abs(price) or ONE
    return line.credited * size + line.credited_amount * quantity, quantity * size


def _group_of(figure: CreditableAmount) -> int:
    return figure.taxes[0] if figure.role in (Role.LINE_TAX, Role.OTHER_TAX) else _NET


def _sum(amounts: Iterable[Decimal]) -> Decimal:
    with localcontext(EXACT):
        return sum(amounts, ZERO)


def _exceeds(message: str) -> Rejection:
    return Rejection(Code.REFUND_EXCEEDS_CHARGE, message)
