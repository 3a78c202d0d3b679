"""The steps by which an invoice is worked out, in the audit's own arithmetic."""

from collections.abc import Callable, Iterator, Sequence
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
    rate: int | None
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
        self.invoice, self._policy = invoice, policy
        self.is_plain = invoice.is_plain(policy.tax_included) and policy.tax != "per_unit"
        self.includes_tax = invoice.inclusions(policy.tax_included)
        self.overrides = [own != policy.tax_included for own in self.includes_tax]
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

        self.exact_amount = stated(self._with_tax(_rows(invoice, lambda value: value, None)))
        if policy.lines == "each":
            amounts = _rows(invoice, self._minor.round, self._minor.unit)
        else:
            exact = _rows(invoice, lambda value: value, self._minor.unit)
            amounts = self._fit(self._minor, range(len(exact)), exact)
        self._amounts = amounts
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
        inside = [tax * is_in for tax, is_in in zip(self.taxes, self.includes_tax, strict=True)]
        self.nets = [gross - tax for gross, tax in zip(amounts, inside, strict=True)]
        self.taxed = [gross - tax for gross, tax in zip(self.taxed, inside, strict=True)]
        self.has_tie = self._minor.has_tie or self._tax.has_tie

    def _with_tax(self, rows: Sequence[Exact]) -> Exact:
        """What names no tax is taxed as the lines are on average."""
        grosses, divided, as_stated = [], [], 0
        for row, (net, taxes) in enumerate(zip(rows, self.named, strict=True)):
            gross = net
            for tax in () if self.includes_tax[row] else taxes or ():
                if not tax.withheld:
                    gross += scaled(gross if tax.compound else net, units_of(tax.rate), HUNDRED)
                    as_stated += self._sign_of(row) * units_of(tax.amount)
            grosses.append(gross)
            if taxes is None and not self.includes_tax[row]:
                divided.append(net)
        count = len(self.line_rows)
        if divided and (nets := sum(rows[:count])):
            tax_of_lines = sum(grosses[:count]) - nets
            grosses.append(scaled(sum(divided) * tax_of_lines, nets.denominator, nets.numerator))
        return sum(grosses) + as_stated

    def _sign_of(self, row: int) -> int:
        return -1 if row in self.allowance_rows else 1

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
        sharing = [*self.line_rows, *(r for r in rows if self.named[r] is None and amounts[r])]
        if len({self.includes_tax[row] for row in sharing}) > 1:
            raise NotApplicableError
        return self._fit(self._minor, self.line_rows, [scaled(total, n, whole) for n in lines])

    def _levies_of(self, row: int) -> Iterator[tuple[Levy, Exact]]:
        taxes, is_included = self.named[row] or (), self.includes_tax[row]
        given = [self._stated_tax(row, tax) for tax in taxes]
        net, divisor = self.taxed[row], HUNDRED
        for tax, amount in zip(taxes, given, strict=True):
            if is_included and not tax.withheld:
                net, divisor = net - amount, divisor + units_of(tax.rate)
        gross: Exact = net
        has_stated = False
        for tax, amount in zip(taxes, given, strict=True):
            if tax.amount is not None:
                has_stated = True
                exact = self._sign_of(row) * units_of(tax.amount)
                levy = Levy(tax.name, tax.category, None, tax.withheld)
                yield levy, exact if self._policy.tax == "per_rate" else amount
                continue
            if tax.compound and (is_included or has_stated):
                raise NotApplicableError
            rate = units_of(tax.rate)
            own = self._as_of_its_row(row, scaled(gross if tax.compound else net, rate, divisor))
            gross += 0 if tax.withheld else own
            yield Levy(tax.name, tax.category, rate, tax.withheld), own

    def _stated_tax(self, row: int, tax: Tax) -> int:
        amount = self._sign_of(row) * self._minor.round(units_of(tax.amount)) if tax.amount else 0
        is_inside = self.includes_tax[row] and not tax.withheld
        if amount * self._amounts[row] < 0 or (is_inside and abs(amount) > abs(self.taxed[row])):
            raise NotApplicableError
        return amount

    def _as_of_its_row(self, row: int, tax: Exact) -> Exact:
        if self._policy.tax == "per_unit" and row in self.line_rows:
            line = self.invoice.lines[row]
            count, per = abs(units_of(line.quantity)) or ONE, units_of(line.base_quantity) or ONE
            tax = scaled(self._tax.round(scaled(tax, per, count)), count, per)
        return tax if self._policy.tax == "per_rate" else self._tax.round(tax)

    def _levies(self) -> dict[Levy, dict[int, int]]:
        found: dict[Levy, list[tuple[int, Exact]]] = {}
        for row in range(len(self.named)):
            for levy, amount in self._levies_of(row):
                found.setdefault(levy, []).append((row, amount))
        levies: dict[Levy, dict[int, int]] = {}
        for levy, entries in found.items():
            by_row = levies[levy] = {}
            rows, exact = zip(*entries, strict=True)
            rounder = self._minor if levy.rate is None else self._tax
            for row, part in zip(rows, self._fit(rounder, rows, exact), strict=True):
                by_row[row] = by_row.get(row, 0) + part
        return levies


def _rows(invoice: Invoice, settle: Callable[[Exact], _N], minor_unit: int | None) -> list[_N]:
    """`settle` is given each price, and each allowance and charge before it has its sign.

    With a `minor_unit`, a line that its sender has rounded counts at that amount.
    """
    lines = []
    for line in invoice.lines:
        if minor_unit and line.rounded_by_sender is not None:
            exact, own = _line(line, lambda value: value), units_of(line.amount)
            if max(exact - own, own - exact) > 2 * minor_unit:
                raise NotApplicableError
            lines.append(settle(own))
        else:
            lines.append(_line(line, settle))
    return lines + _adjustments(invoice, sum(lines), settle)


def _line(line: Line, settle: Callable[[Exact], _N]) -> _N:
    amount = settle(_price(line))
    return (
        amount + sum(_adjustments(line, amount, settle))
        if line.allowances or line.charges
        else amount
    )


def _price(line: Line) -> Exact:
    if line.amount is not None and (line.quantity is None or line.unit_price is None):
        return units_of(line.amount)
    per = ONE if line.base_quantity is None else units_of(line.base_quantity)
    return scaled(units_of(line.unit_price), units_of(line.quantity), per)


def _adjustments(holder: Line | Invoice, base: Exact, settle: Callable[[Exact], _N]) -> list[_N]:
    allowances: list[_N] = []
    for item in holder.allowances or ():
        size, left = _size(item, base, -sum(allowances)), base + sum(allowances)
        if item.capped:
            size = max(min(size, 0), left) if left < 0 else min(max(size, 0), left)
        allowances.append(-settle(size))
    return allowances + [settle(_size(item, base, 0)) for item in holder.charges or ()]


def _size(item: Adjustment, base: Exact, taken: Exact) -> Exact:
    if item.percent is None:
        return units_of(item.amount)
    base = base if item.base is None else units_of(item.base)
    return scaled(base - taken * item.compound, units_of(item.percent), HUNDRED)
