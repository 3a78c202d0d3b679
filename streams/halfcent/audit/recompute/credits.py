"""One credit note, in the audit's own arithmetic."""

from collections import Counter
from collections.abc import Iterable, Sequence

from halfcent.audit.arithmetic import (
    ONE,
    Calculator,
    scaled,
    stated,
    take_fairly,
    units_of,
    written,
)
from halfcent.audit.recompute.balances import Taken
from halfcent.audit.recompute.bills import Rounder
from halfcent.audit.recompute.invoiced import Invoiced, InvoicedLine, RecountedAmount
from halfcent.audit.recompute.invoices import tax_detail
from halfcent.errors import shown
from halfcent.policies.edition import V0_4, Edition
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.charge import Role
from halfcent.policies.kinds.refund.fields import CreditedLine
from halfcent.records.event import InvoiceDetail, LineDetail


class Credit:
    """Its `take` methods lower what is left of the invoice. They raise NotApplicableError."""

    def __init__(
        self,
        invoice: Invoiced,
        calculator: Calculator,
        edition: Edition,
        faults: list[str],
        was_reopened: bool,
    ) -> None:
        self._was_reopened = was_reopened
        self._goes_by_what_is_left = edition >= V0_4
        """Release 0.3 went by the invoice's totals, and cut down a tax that no longer fitted."""
        self._invoice, self._calculator, self._faults = invoice, calculator, faults
        self._minor = Rounder(calculator.own_minor_unit(), calculator.line_mode)
        self._before = [figure.left for figure in invoice.figures]
        self._lines_before = [(line.credited, line.credited_amount) for line in invoice.lines]
        self._listed: Sequence[int] = range(len(invoice.lines))
        self._groups: dict[int | None, list[RecountedAmount]] = {None: []}
        self._groups |= {position: [] for position in range(len(invoice.taxes))}
        for figure in invoice.figures:
            self._groups[figure.levy].append(figure)
        self._paid = [own for levy, own in self._groups.items() if not self._is_withheld(levy)]
        self._earlier_bases, invoice.bases = invoice.bases, None
        self._left_before = sum(map(_left, self._paid))

    @property
    def size(self) -> int:
        """The net and the tax that it has taken."""
        return self._left_before - sum(map(_left, self._paid))

    @property
    def is_closed(self) -> bool:
        return not any(figure.left for figure in self._invoice.figures)

    def note_in(self, taken: Taken) -> None:
        figures = enumerate(zip(self._before, self._invoice.figures, strict=True))
        taken.figures = {
            at: before - own.left for at, (before, own) in figures if before != own.left
        }
        for row, line in enumerate(self._invoice.lines):
            quantity, amount = self._lines_before[row]
            if (line.credited, line.credited_amount) != (quantity, amount):
                taken.lines[row] = line.credited - quantity, line.credited_amount - amount

    def take_all(self) -> None:
        for figure in self._invoice.figures:
            figure.left = 0

    def take_amount(self, asked_in_all: int) -> None:
        invoice, unit = self._invoice, self._minor.unit
        if self._goes_by_what_is_left and any(
            line.credited or line.credited_amount for line in invoice.lines
        ):
            invoice.bases = self._earlier_bases or self._before
        bases: dict[int | None, list[int]] = {levy: [] for levy in self._groups}
        for at, figure in enumerate(invoice.figures):
            bases[figure.levy].append(invoice.bases[at] if invoice.bases else figure.total)
        paid = [levy for levy in bases if not self._is_withheld(levy)]
        before = sum(map(_total, self._paid)) - self._left_before
        size = min(max(self._minor.round(asked_in_all) - before, 0), self._left_before)
        if not size and self._goes_by_what_is_left:
            return
        totals, lefts = [sum(bases[levy]) for levy in paid], list(map(_left, self._paid))
        given, whole = sum(totals) - self._left_before + size, sum(totals)
        parts = dict(zip(paid, take_fairly(size, totals, lefts, unit), strict=True))
        for levy, group in self._groups.items():
            if levy not in parts:
                base = sum(bases[levy])
                due = self._minor.round(scaled(abs(base), given, whole))
                parts[levy] = _signed(max(due - abs(base - _left(group)), 0), base)
            progress = (given, whole) if self._goes_by_what_is_left else None
            shares = take_fairly(parts[levy], bases[levy], [f.left for f in group], unit, progress)
            for figure, share in zip(group, shares, strict=True):
                figure.left -= share

    def take_lines(self, credited: Sequence[CreditedLine]) -> int:
        """Gives their exact share of the invoice's figures."""
        lines, exact = self._invoice.lines, 0
        counts = Counter(line.id for line in lines)
        rows = {line.id: row for row, line in enumerate(lines) if counts[line.id] == 1}
        figures: dict[int | None, list[RecountedAmount]] = {}
        for figure in self._invoice.figures:
            figures.setdefault(figure.line, []).append(figure)
        for wanted in credited:
            if (row := rows.get(wanted.id)) is None:
                self._faults.append(f"its invoice has no single line {shown(wanted.id)}")
            else:
                exact += self._take_line(row, wanted, figures.get(row, []))
        self._listed = [rows[wanted.id] for wanted in credited if wanted.id in rows]
        if not (
            0 <= self.size <= self._left_before
            and all(is_within(_left(group), _total(group)) for group in self._groups.values())
        ):
            self._faults.append("its lines pass the invoice's total or one of its taxes")
        self._faults += ["its lines come to less than zero"] * (exact < 0)
        return exact

    def detail(self, settled: int) -> InvoiceDetail:
        """`settled` is negative, as the figures are."""
        by_role, taxed, taxes = Counter[Role](), Counter[int](), Counter[int]()
        by_line = Counter[tuple[int | None, Role]]()
        withheld, invoice, text = 0, self._invoice, self._calculator.own_text
        for figure, before in zip(invoice.figures, self._before, strict=True):
            change = figure.left - before
            for position in figure.taxes:
                (taxed if figure.levy is None else taxes)[position] += change
            if self._is_withheld(figure.levy):
                withheld += change
            else:
                by_role[figure.role] += change
                by_line[figure.line, figure.role] += change
        gross, tax = -self.size, by_role[Role.LINE_TAX] + by_role[Role.OTHER_TAX]
        total = gross if self._calculator.converts else settled
        detail = InvoiceDetail(
            [
                LineDetail(
                    invoice.lines[row].id,
                    text(by_line[row, Role.LINE]),
                    text(by_line[row, Role.LINE_TAX]),
                )
                for row in self._listed
                if not invoice.lines[row].is_charge
            ],
            [
                tax_detail(levy, text(taxed[position]), text(taxes[position]))
                for position, levy in enumerate(invoice.taxes)
                if taxed[position] or taxes[position]
            ],
            text(gross - tax),
            text(tax),
            written(total - gross, self._calculator.due_decimals),
        )
        if not invoice.is_plain:
            detail.allowances = text(-by_role[Role.ALLOWANCE])
            detail.charges = text(by_role[Role.CHARGE])
            detail.withheld, detail.prepaid = text(withheld), text(0)
            detail.due = written(total - withheld, self._calculator.due_decimals)
        return detail

    def _take_line(self, row: int, wanted: CreditedLine, figures: list[RecountedAmount]) -> int:
        line, rounded = self._invoice.lines[row], self._minor.round
        levied, nets = self._own_figures(line, figures)
        policy = self._calculator.policy.kind(Invoicing) or Invoicing()
        taxes = levied if policy.tax_included != line.overrides_tax_included else []
        price, quantity, amount = (
            _total(nets + taxes),
            units_of(wanted.quantity),
            units_of(wanted.amount),
        )
        count, size = abs(line.quantity) or ONE, abs(price) or ONE
        whole, before = count * size, line.credited * size + line.credited_amount * count
        after = before + abs(quantity) * size + abs(amount) * count
        too_much = f"it credits more than is left of line {shown(line.id or '')}"
        if quantity * line.quantity + amount * price >= 0 or after > whole:
            self._faults.append(too_much)
            return 0
        line.credited += abs(quantity)
        line.credited_amount += abs(amount)

        def step_of(total: int) -> int:
            old, new = (rounded(scaled(abs(total), share, whole)) for share in (before, after))
            return new - old

        steps = {id(figure): step_of(figure.total) for figure in figures}
        states_tax = wanted.credited_tax is not None
        if states_tax:
            self._take_stated_tax(abs(units_of(wanted.credited_tax)), levied, steps)
        if (amount or states_tax) and taxes and nets:
            steps[id(nets[0])] = step_of(price)
            for tax in taxes:
                steps[id(tax)] = min(steps[id(tax)], steps[id(nets[0])])
                steps[id(nets[0])] -= steps[id(tax)]
        for figure in figures:
            step, left = steps[id(figure)], abs(figure.left)
            must_fit = self._goes_by_what_is_left or figure.role is Role.LINE
            if must_fit and step > left + self._minor.unit and too_much not in self._faults:
                self._faults.append(too_much)
            is_last = (
                after == whole and (line.credited_amount or self._was_reopened) and not states_tax
            )
            figure.left -= _signed(left if is_last else min(step, left), figure.total)
        gross = _total(figure for figure in figures if not self._is_withheld(figure.levy))
        return stated(scaled(gross, after - before, whole))

    def _take_stated_tax(
        self, size: int, taxes: list[RecountedAmount], steps: dict[int, int]
    ) -> None:
        unit, lefts = self._minor.unit, [abs(tax.left) for tax in taxes]
        gap = abs(size - sum(steps[id(tax)] for tax in taxes))
        if size > sum(lefts) or gap > 2 * unit * len(taxes):
            self._faults.append("the tax that it states does not fit its line")
            return
        parts = take_fairly(size, [abs(tax.total) for tax in taxes], lefts, unit)
        steps.update(zip(map(id, taxes), parts, strict=True))

    def _own_figures(
        self, line: InvoicedLine, figures: list[RecountedAmount]
    ) -> tuple[list[RecountedAmount], list[RecountedAmount]]:
        """Give a line's paid taxes and its net, without its part of the invoice's adjustments."""
        net, tax = (Role.CHARGE, Role.OTHER_TAX) if line.is_charge else (Role.LINE, Role.LINE_TAX)
        taxes = [f for f in figures if f.role is tax and not self._is_withheld(f.levy)]
        return taxes, [figure for figure in figures if figure.role is net]

    def _is_withheld(self, levy: int | None) -> bool:
        return levy is not None and self._invoice.taxes[levy].withheld


def is_within(left: int, total: int) -> bool:
    return 0 <= left <= total or total <= left <= 0


def _total(figures: Iterable[RecountedAmount]) -> int:
    return sum(figure.total for figure in figures)


def _left(figures: Iterable[RecountedAmount]) -> int:
    return sum(figure.left for figure in figures)


def _signed(size: int, like: int) -> int:
    return -size if like < 0 else size
