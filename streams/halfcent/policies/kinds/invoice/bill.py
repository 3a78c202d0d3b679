"""Working an invoice out, in the order in which it reads: lines, adjustments, taxes, totals."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

from halfcent.money.amounts import EXACT, HUNDRED, ONE, PERCENT, ZERO, plain, trimmed
from halfcent.money.fitting import fit, over_one_divisor
from halfcent.money.modes import Mode
from halfcent.money.rounding import find_ties, round_all
from halfcent.policies.kinds.invoice.exact import exact_amounts, included_divisor, stated_quotient
from halfcent.policies.kinds.invoice.lines import Invoice, Line, Tax, TaxKey, signed_values
from halfcent.policies.step import Step
from halfcent.records.event import InvoiceDetail
from halfcent.records.rejection import invalid

_SENDERS_ROUNDING_UNITS_MAX = 2


class Method(NamedTuple):
    """How one policy works out invoices in one currency."""

    mode: Mode
    minor_unit: Decimal
    rounds_each_line: bool
    tax_mode: Mode
    tax_unit: Decimal
    rounds_each_lines_tax: bool
    tax_included: bool
    last_step: Step | None
    """How what is due is rounded, where that is coarser than the minor unit."""
    rounds_each_units_tax: bool = False
    """If so, it rounds each line's tax too."""


_Rank = tuple[Decimal, str, str, bool, bool]


def _rank_of(tax: Tax) -> _Rank:
    return tax.rate.copy_negate(), tax.name or "", tax.category or "", tax.withheld, tax.compound


class Bill:
    """Raises Rejection, and InexactError under the mode `exact`.

    Its rows are the lines, then the invoice's allowances, then its charges.

    Two lines of 1.02 bear 0.204 each at 20%. That is 0.41 in all, which is fitted to the lines:

    >>> cent, mode = Decimal("0.01"), Mode.HALF_AWAY_FROM_ZERO
    >>> method = Method(
    ...     mode=mode, minor_unit=cent, rounds_each_line=True, last_step=None,
    ...     tax_mode=mode, tax_unit=cent, rounds_each_lines_tax=False, tax_included=False,
    ... )
    >>> line = Line(amount=Decimal("1.02"), tax_rate=Decimal(20))
    >>> bill = Bill(Invoice([line, line]), method)
    >>> bill.taxes_of_rows, bill.total
    ([Decimal('0.21'), Decimal('0.20')], Decimal('2.45'))
    """

    def __init__(self, invoice: Invoice, method: Method) -> None:
        self.invoice = invoice
        self.method = method
        self.is_plain = invoice.is_plain(method.tax_included) and not method.rounds_each_units_tax
        self.includes_tax = invoice.inclusions(method.tax_included)
        """By row."""
        self.has_tie = False
        self.detail: InvoiceDetail | None = None
        """As the settled event states it, once that has been asked for."""
        self.line_count = len(invoice.lines)
        self.first_charge = self.line_count + len(invoice.allowances)
        adjustments = *invoice.allowances, *invoice.charges
        self.row_taxes = [*invoice.taxes_of_lines, *[item.taxes for item in adjustments]]
        """None for an allowance or a charge that is divided among the lines."""
        with localcontext(EXACT):
            self._check_senders_rounding()
            rounding = self._round_each if method.rounds_each_line else self._round_together
            self.amounts = rounding(invoice.as_sender_rounded())
            """Of each row. An allowance is negative."""
            self.allowance_shares = self._divided(self.line_count, self.first_charge)
            self.charge_shares = self._divided(self.first_charge, len(self.amounts))
            """Each line's part of the rows that name no tax. They are empty if there is none."""
            self.taxed = self._taxed_amounts()
            self.taxes = self._taxes()
            """For each tax, its amount on each row that bears it."""
            self.taxes_of_rows = self._taxes_of_rows()
            self.nets = self._without_tax(self.amounts)
            self._add_up()

    # 1. Lines, allowances and charges

    def _check_senders_rounding(self) -> None:
        leeway = _SENDERS_ROUNDING_UNITS_MAX * self.method.minor_unit
        for row, line in enumerate(self.invoice.lines if self.invoice.has_senders_rounding else ()):
            if (stated := line.rounded_by_sender) is None:
                continue
            per = line.base_quantity or ONE
            if abs(stated * per - line.adjusted_price) > leeway * per:
                exact = plain(trimmed(stated_quotient(line.adjusted_price, per)))
                raise invalid(
                    f"lines.{row}.amount",
                    f"it is not the quantity times the unit price, which make {exact} with any "
                    "allowances and charges; correct one of them, or give only the amount",
                )

    def _round_each(self, invoice: Invoice) -> list[Decimal]:
        lines = self._to_minor_unit(*invoice.over_base_quantities(invoice.prices))
        for row, line in enumerate(invoice.lines):
            if line.allowances or line.charges:
                lines[row] += sum(self._round_adjustments(line, lines[row]))
        return lines + self._round_adjustments(invoice, sum(lines, ZERO))

    def steps_of(self, line: Line) -> list[Decimal]:
        """Round a line's price, and then each of its allowances and charges on that price."""
        (price,) = self._to_minor_unit([line.price], line.base_quantity or ONE)
        return [price, *self._round_adjustments(line, price)]

    def _round_adjustments(self, holder: Line | Invoice, base: Decimal) -> list[Decimal]:
        def rounded(size: Decimal) -> Decimal:
            return self._to_minor_unit([size])[0]

        return signed_values(holder.allowances or (), holder.charges or (), base, ONE, rounded)

    def _round_together(self, invoice: Invoice) -> list[Decimal]:
        lines, adjustments, divisor = exact_amounts(invoice)
        (total,) = self._to_minor_unit([sum(lines, ZERO) + sum(adjustments, ZERO)], divisor)
        return self._fit_rows(lines + adjustments, total, divisor)

    def _divided(self, start: int, end: int) -> list[Decimal]:
        if start == end:
            return []
        rows = range(start, end)
        untaxed = [row for row in rows if self.row_taxes[row] is None and self.amounts[row]]
        if not untaxed:
            return []
        lines = self.amounts[: self.line_count]
        remedy = 'give it a tax_rate, or "taxes": [] if it is outside tax'
        if min(lines) < 0 < max(lines) or not any(lines):
            problem = "cannot be divided among lines that differ in sign or add up to zero"
            raise invalid(self._label(untaxed[0]), f"it names no tax, and {problem}; {remedy}")
        if len({self.includes_tax[row] for row in (*range(self.line_count), *untaxed)}) > 1:
            problem = "can be divided only among lines that agree with it on tax_included"
            raise invalid(self._label(untaxed[0]), f"it names no tax, and {problem}; {remedy}")
        total = sum((self.amounts[row] for row in untaxed), ZERO)
        return self._fit_rows([total * abs(line) for line in lines], total, abs(sum(lines, ZERO)))

    def _fit_rows(self, parts: list[Decimal], total: Decimal, divisor: Decimal) -> list[Decimal]:
        return self._fit(range(len(parts)), parts, total, self.method.minor_unit, divisor)

    def _fit(
        self,
        rows: Sequence[int],
        parts: Sequence[Decimal],
        total: Decimal,
        unit: Decimal,
        divisor: Decimal,
    ) -> list[Decimal]:
        """Among equals an odd cent goes by the lines' taxes, so that their order changes no total.

        A plain invoice gives it to the earliest line, as every release has.
        """

        def precedence(at: int) -> tuple[bool, list[_Rank], Decimal]:
            if rows[at] >= self.line_count:
                return True, [], ZERO
            return False, list(map(_rank_of, self.row_taxes[rows[at]] or ())), abs(parts[at])

        return fit(parts, total, unit, divisor, None, None if self.is_plain else precedence)

    # 2. Taxes

    def _taxed_amounts(self) -> list[Decimal]:
        if not (self.allowance_shares or self.charge_shares):
            return self.amounts
        taxed = list(self.amounts)
        for shares in (self.allowance_shares, self.charge_shares):
            for row, share in enumerate(shares):
                taxed[row] += share
        return taxed

    def _taxes(self) -> dict[TaxKey, dict[int, Decimal]]:
        parts: defaultdict[TaxKey, list[tuple[int, Decimal]]] = defaultdict(list)
        for row, taxes in enumerate(self.row_taxes):
            net, stated = self.taxed[row], {}
            for position, tax in enumerate(taxes or ()):
                if tax.amount:
                    stated[position] = self._stated(row, position, tax)
                    net -= stated[position] if self.includes_tax[row] and not tax.withheld else 0
            for position, tax in enumerate(taxes or ()):
                if tax.amount is None:
                    part = (self._compound_base(row, position) if tax.compound else net) * tax.rate
                elif self.method.rounds_each_lines_tax:
                    part = stated.get(position, ZERO)
                else:
                    part = self._signed(row, tax.amount)
                parts[tax.key].append((row, part))
        return {key: self._rounded_under(key, entries) for key, entries in parts.items()}

    def _rounded_under(self, key: TaxKey, entries: list[tuple[int, Decimal]]) -> dict[int, Decimal]:
        """An entry is a row with its stated tax, or with its base times the rate."""
        rows, parts = zip(*entries, strict=True)
        by_row = dict.fromkeys(rows, ZERO)
        if key.rate is None:
            (total,) = self._to_minor_unit([sum(parts, ZERO)])
            amounts = self._fit(rows, parts, total, self.method.minor_unit, ONE)
        elif not key.rate:
            return by_row
        elif any(map(self.includes_tax.__getitem__, rows)):
            divisors = list(map(self._divisor_of, rows))
            amounts = self._round_tax(rows, *over_one_divisor(parts, divisors))
        else:
            amounts = self._round_tax(rows, [part * PERCENT for part in parts], ONE)
        for row, amount in zip(rows, amounts, strict=True):
            by_row[row] += amount
        return by_row

    def _divisor_of(self, row: int) -> Decimal:
        return included_divisor(self.row_taxes[row] or ()) if self.includes_tax[row] else HUNDRED

    def _signed(self, row: int, size: Decimal) -> Decimal:
        """An allowance's tax is given as a size, as the allowance is."""
        return -size if self.line_count <= row < self.first_charge else size

    def _stated(self, row: int, position: int, tax: Tax) -> Decimal:
        amount = self._signed(row, *self._to_minor_unit([tax.amount or ZERO]))
        is_beyond = self.includes_tax[row] and abs(amount) > abs(self.taxed[row])
        if amount * self.amounts[row] < 0 or (is_beyond and not tax.withheld):
            raise invalid(
                f"{self._label(row)}.taxes.{position}.amount",
                "it has the other sign than what it is a tax on, or is more than the price that "
                "includes it; correct one of the two",
            )
        return amount

    def _compound_base(self, row: int, position: int) -> Decimal:
        """The earlier taxes count as they are rounded if that is by line, and else exactly."""
        label, earlier = f"{self._label(row)}.taxes.{position}.compound", self.row_taxes[row] or ()
        if self.includes_tax[row]:
            raise invalid(
                label,
                "a compound tax cannot be included in a price; send net prices, and choose a "
                "policy without tax_included",
            )
        base = net = self.taxed[row]
        for tax in earlier[:position]:
            if tax.amount is not None:
                raise invalid(label, "it follows a tax with no rate; give both as amounts or rates")
            if not tax.withheld:
                amount = ((base if tax.compound else net) * tax.rate).scaleb(-2)
                by_line = self.method.rounds_each_lines_tax
                base += self._round_tax([row], [amount], ONE)[0] if by_line else amount
        return base

    def _round_tax(
        self, rows: Sequence[int], parts: list[Decimal], divisor: Decimal
    ) -> list[Decimal]:
        unit, mode = self.method.tax_unit, self.method.tax_mode
        if self.method.rounds_each_units_tax:
            return [self._tax_by_unit(*pair, divisor) for pair in zip(rows, parts, strict=True)]
        if self.method.rounds_each_lines_tax or len(parts) == 1:
            return self._round(parts, unit, mode, divisor)
        (total,) = self._round([sum(parts, ZERO)], unit, mode, divisor)
        return self._fit(rows, parts, total, unit, divisor)

    def _tax_by_unit(self, row: int, part: Decimal, divisor: Decimal) -> Decimal:
        """Round the tax of one unit, and again its product with a quantity that is not whole."""
        unit, mode = self.method.tax_unit, self.method.tax_mode
        line = self.invoice.lines[row] if row < self.line_count else Line()
        quantity, per = abs(line.quantity or ONE), line.base_quantity or ONE
        (each,) = self._round([part * per], unit, mode, divisor * quantity)
        return self._round([each * quantity], unit, mode, per)[0]

    def _taxes_of_rows(self) -> list[Decimal]:
        """Leaves out what is withheld. They have the decimals of the minor unit, as nets do."""
        sums = [ZERO * self.method.minor_unit] * len(self.amounts)
        for key, by_row in self.taxes.items():
            for row, amount in by_row.items() if not key.withheld else ():
                sums[row] += amount
        return sums

    def _without_tax(self, amounts: list[Decimal]) -> list[Decimal]:
        if not any(self.includes_tax):
            return amounts
        rows = zip(amounts, self.taxes_of_rows, self.includes_tax, strict=True)
        return [amount - tax if is_included else amount for amount, tax, is_included in rows]

    def net_under(self, key: TaxKey) -> Decimal:
        """Add up the nets that a tax is taken on. The context must be EXACT."""
        rows = self.taxes[key]
        net = sum(map(self.taxed.__getitem__, rows), ZERO)
        return net - sum([self.taxes_of_rows[row] for row in rows if self.includes_tax[row]])

    # 3. Totals and payment

    def _add_up(self) -> None:
        prepaid, step = self.invoice.prepaid, self.method.last_step
        if prepaid % self.method.minor_unit:
            problem = f"{plain(prepaid)} is finer than the minor unit; give what was really paid"
            raise invalid("prepaid", problem)
        self.net, self.tax = sum(self.nets, ZERO), sum(self.taxes_of_rows, ZERO)
        self.withheld = ZERO
        for key, by_row in self.taxes.items():
            if key.withheld:
                self.withheld += sum(by_row.values())
        self.gross = self.net + self.tax
        self.unrounded_due = self.due = self.gross - self.withheld - prepaid
        if step:
            (self.due,) = step.last([self.unrounded_due], ONE)
            (self.has_tie,) = find_ties([self.unrounded_due], step.increment)
        self.rounding_amount = self.due - self.unrounded_due
        self.total = self.gross + self.rounding_amount

    def _to_minor_unit(self, values: Sequence[Decimal], divisor: Decimal = ONE) -> list[Decimal]:
        return self._round(values, self.method.minor_unit, self.method.mode, divisor)

    def _round(
        self, values: Sequence[Decimal], unit: Decimal, mode: Mode, divisor: Decimal
    ) -> list[Decimal]:
        rounded = round_all(values, unit, mode, divisor)
        if not self.has_tie and (divisor != ONE or rounded != values):
            self.has_tie = any(find_ties(values, unit, divisor))
        return rounded

    def _label(self, row: int) -> str:
        if row < self.line_count:
            return f"lines.{row}"
        if row < self.first_charge:
            return f"allowances.{row - self.line_count}"
        return f"charges.{row - self.first_charge}"
