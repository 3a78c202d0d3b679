"""The steps by which an invoice is worked out, in the audit's own arithmetic."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from math import lcm
from typing import NamedTuple, TypeVar

from halfcent.audit.arithmetic import (
    HUNDRED,
    ONE,
    Calculator,
    Exact,
    NotApplicableError,
    apportion,
    divide,
    scaled,
    stated,
    units,
    units_of,
)
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Adjustment, Invoice, Line, Tax

_N = TypeVar("_N", int, Exact)


class Levy(NamedTuple):
    """One of an invoice's taxes."""

    name: str | None
    category: str | None
    rate: int
    withheld: bool


class Rounder:
    """Rounds to one unit, and notes whether it met a tie."""

    def __init__(self, unit: int, mode: str) -> None:
        self.unit, self.mode, self.has_tie = unit, mode, False

    def round(self, value: Exact) -> int:
        count, is_tie = divide(value.numerator, value.denominator * self.unit, self.mode)
        self.has_tie |= is_tie
        return count * self.unit

    def fit(self, parts: Sequence[Exact]) -> list[int]:
        """Round their sum, and fit them to it."""
        common = lcm(*[part.denominator for part in parts])
        numerators = [part.numerator * (common // part.denominator) for part in parts]
        counts = apportion(numerators, common * self.unit, self.round(sum(parts)) // self.unit)
        return [count * self.unit for count in counts]


def tax_rounder(policy: Invoicing, calculator: Calculator) -> Rounder:
    unit = minor = calculator.own_minor_unit()
    if policy.tax_increment != "minor_unit":
        unit = units(str(policy.tax_increment))
    if unit % minor:
        raise NotApplicableError
    return Rounder(unit, policy.tax_mode or calculator.line_mode)


class Bill:
    """Its rows are the lines, the allowances and the charges. Raises NotApplicableError."""

    def __init__(self, invoice: Invoice, policy: Invoicing, calculator: Calculator) -> None:
        self.invoice, self.is_plain, self._policy = invoice, invoice.is_plain, policy
        self._minor = Rounder(calculator.own_minor_unit(), calculator.line_mode)
        self._tax = tax_rounder(policy, calculator)
        self.line_rows = range(len(invoice.lines))
        self.allowance_rows = range(
            len(invoice.lines), len(invoice.lines) + len(invoice.allowances)
        )
        self.named: list[Sequence[Tax] | None] = [line.all_taxes for line in invoice.lines]
        """Each row's taxes. A row with None is divided among the lines."""
        self.named += [item.taxes for item in (*invoice.allowances, *invoice.charges)]
        self.charge_rows = range(self.allowance_rows.stop, len(self.named))

        exact = _rows(invoice, lambda value: value)
        self.exact_amount = stated(sum(exact) if policy.tax_included else self._with_tax(exact))
        if policy.lines == "each":
            amounts = _rows(invoice, self._minor.round)
        else:
            amounts = self._fit(self._minor, range(len(exact)), exact)
        self.allowance_shares = self._shares(amounts, self.allowance_rows)
        self.charge_shares = self._shares(amounts, self.charge_rows)
        self.taxed = list(amounts)
        for shares in (self.allowance_shares, self.charge_shares):
            for row, share in enumerate(shares):
                self.taxed[row] += share
        self.levies = self._levies()
        """Each tax's amount, by row."""
        self.taxes = [0] * len(amounts)
        """By row, without what is withheld."""
        for levy, by_row in self.levies.items():
            for row in () if levy.withheld else by_row:
                self.taxes[row] += by_row[row]
        self.nets = amounts
        if policy.tax_included:
            self.nets = [gross - tax for gross, tax in zip(amounts, self.taxes, strict=True)]
            self.taxed = [gross - tax for gross, tax in zip(self.taxed, self.taxes, strict=True)]
        self.has_tie = self._minor.has_tie or self._tax.has_tie

    def _with_tax(self, rows: Sequence[Exact]) -> Exact:
        """What names no tax is taxed as the lines are on average."""
        grosses, divided = [], []
        for net, taxes in zip(rows, self.named, strict=True):
            gross = net
            for tax in taxes or ():
                if not tax.withheld:
                    gross += scaled(gross if tax.compound else net, units_of(tax.rate), HUNDRED)
            grosses.append(gross)
            if taxes is None:
                divided.append(net)
        count = len(self.line_rows)
        if divided and (nets := sum(rows[:count])):
            tax_of_lines = sum(grosses[:count]) - nets
            grosses.append(scaled(sum(divided) * tax_of_lines, nets.denominator, nets.numerator))
        return sum(grosses)

    def _fit(self, rounder: Rounder, rows: Sequence[int], parts: Sequence[Exact]) -> list[int]:
        """Beyond plain lines, equals are ordered by their taxes and then by size."""
        if self.is_plain or len(parts) == 1:
            return rounder.fit(parts)

        def rank(at: int) -> tuple[list[tuple[Decimal, str, str, bool, bool]], Exact]:
            return [
                (t.rate.copy_negate(), t.name or "", t.category or "", t.withheld, t.compound)
                for t in self.named[rows[at]] or ()
            ], max(parts[at], -parts[at])

        count = sum(row in self.line_rows for row in rows)
        order = [*sorted(range(count), key=rank), *range(count, len(parts))]
        fitted = dict(zip(order, rounder.fit([parts[at] for at in order]), strict=True))
        return [fitted[at] for at in range(len(parts))]

    def _shares(self, amounts: list[int], rows: range) -> list[int]:
        """Divide the rows that name no tax among the lines. With none, the list is empty."""
        divided = [amounts[row] for row in rows if self.named[row] is None]
        if not any(divided):
            return []
        lines, total = amounts[: len(self.line_rows)], sum(divided)
        if not (whole := sum(lines)) or abs(whole) != sum(map(abs, lines)):
            raise NotApplicableError
        return self._fit(self._minor, self.line_rows, [scaled(total, n, whole) for n in lines])

    def _levies(self) -> dict[Levy, dict[int, int]]:
        is_by_line, is_included = self._policy.tax == "per_line", self._policy.tax_included
        found: dict[Levy, list[tuple[int, Exact]]] = {}
        for row, taxes in enumerate(self.named):
            net, divisor = self.taxed[row], HUNDRED
            if is_included:
                divisor += sum(units_of(tax.rate) for tax in taxes or () if not tax.withheld)
            gross: Exact = net
            for tax in taxes or ():
                if tax.compound and is_included:
                    raise NotApplicableError
                levy = Levy(tax.name, tax.category, units_of(tax.rate), tax.withheld)
                amount = scaled(gross if tax.compound else net, levy.rate, divisor)
                amount = self._tax.round(amount) if is_by_line else amount
                gross += 0 if tax.withheld else amount
                found.setdefault(levy, []).append((row, amount))
        levies: dict[Levy, dict[int, int]] = {}
        for levy, entries in found.items():
            by_row = levies[levy] = {}
            rows, exact = zip(*entries, strict=True)
            for row, part in zip(rows, self._fit(self._tax, rows, exact), strict=True):
                by_row[row] = by_row.get(row, 0) + part
        return levies


def _rows(invoice: Invoice, settle: Callable[[Exact], _N]) -> list[_N]:
    """`settle` is given each price, and each allowance and charge before it has its sign."""
    lines = []
    for line in invoice.lines:
        amount = settle(_price(line))
        if line.allowances or line.charges:
            amount += sum(_adjustments(line, amount, settle))
        lines.append(amount)
    return lines + _adjustments(invoice, sum(lines), settle)


def _price(line: Line) -> Exact:
    if line.amount is not None:
        return units_of(line.amount)
    per = ONE if line.base_quantity is None else units_of(line.base_quantity)
    return scaled(units_of(line.unit_price), units_of(line.quantity), per)


def _adjustments(holder: Line | Invoice, base: Exact, settle: Callable[[Exact], _N]) -> list[_N]:
    allowances = [-settle(_size(item, base)) for item in holder.allowances or ()]
    return allowances + [settle(_size(item, base)) for item in holder.charges or ()]


def _size(item: Adjustment, base: Exact) -> Exact:
    if item.percent is None:
        return units_of(item.amount)
    return scaled(
        base if item.base is None else units_of(item.base), units_of(item.percent), HUNDRED
    )
