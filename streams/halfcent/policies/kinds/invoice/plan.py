"""Invoices: lines to the minor unit, then tax on those, then the total to the increment."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

import msgspec

from halfcent.money.amounts import EXACT, ONE, ZERO, plain, plain_all, trimmed
from halfcent.money.fitting import fit
from halfcent.money.modes import Mode
from halfcent.money.rounding import InexactError, find_ties, round_all
from halfcent.policies.amount import explain_last_step
from halfcent.policies.kinds.invoice.lines import HUNDRED, LINES, Line, exact_gross
from halfcent.policies.plan import Explanation, Plan, Rounded, Site, Stores
from halfcent.records.event import InvoiceDetail, LineDetail, TaxDetail
from halfcent.records.rejection import Code, Rejection, lacking
from halfcent.records.transaction import Transaction

_LINE_BYTES, _TAX_BYTES = 26, 42  # of an entry's keys and punctuation
_RATES_EXPLAINED_MAX = 10

_Groups = dict[tuple[str | None, Decimal], list[int]]
"""The positions of the lines of each category and rate."""


class Method(NamedTuple):
    mode: Mode
    rounds_each_line: bool
    tax_mode: Mode
    rounds_each_lines_tax: bool
    tax_included: bool


class _Bill(NamedTuple):
    lines: Sequence[Line]
    groups: _Groups
    nets: list[Decimal]
    taxes: list[Decimal]
    gross: Decimal
    settled: Decimal
    has_tie: bool


class InvoicePlan(Plan):
    def __init__(self, site: Site, method: Method) -> None:
        super().__init__(site, step := site.step())
        self._method = method
        self._minor_unit = step.minor_unit()
        self._is_coarser = step.increment > self._minor_unit
        self._mode, self._tax_mode = method.mode, method.tax_mode

    @property
    def unit(self) -> Decimal:
        is_whole = self._is_coarser or not EXACT.remainder(self._minor_unit, self.step.increment)
        return self.step.increment if is_whole else self._minor_unit

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if not (lines := _lines(transaction)):
            return lacking("lines", self.name)
        if Mode.EXACT in (self._mode, self._tax_mode):
            try:
                self._bill(lines)
            except InexactError as error:
                return Rejection(
                    Code.INEXACT_AMOUNT,
                    f"lines: a line, a tax or the total needs rounding ({error}), and policy "
                    f"{self.name} never rounds; correct the lines or choose another policy",
                )
        return None

    def amount_length(self, transaction: Transaction) -> int:
        lines = _lines(transaction)
        with localcontext(EXACT):
            size = sum(abs(line.exact) + self._minor_unit for line in lines)
            size *= 1 + max((line.tax_rate for line in lines), default=ZERO).scaleb(-2)
            return max((size + self.step.increment).adjusted(), 0) + 3 + self.step.decimals

    def added_bytes(self, transaction: Transaction) -> int:
        lines, amounts = _lines(transaction), 2 * self.amount_length(transaction)
        groups = [(category, plain(rate)) for category, rate in _grouped(lines)]
        texts = len(msgspec.json.encode([[line.id for line in lines], groups]))
        return texts + len(lines) * (_LINE_BYTES + amounts) + len(groups) * (_TAX_BYTES + amounts)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        bills = [self._bill(_lines(transaction)) for transaction in transactions]
        if not stores.is_applied:  # the amount may be another policy's reading of the event
            amounts = [exact_gross(bill.lines, self._method.tax_included) for bill in bills]
        settled = [bill.settled for bill in bills]
        drifts = list(map(EXACT.subtract, settled, amounts))
        ties = [bill.has_tie for bill in bills]
        return Rounded(amounts, settled, drifts, ties, {"invoice": map(self._detail, bills)})

    def explain(self, transaction: Transaction) -> Explanation:
        bill = self._bill(_lines(transaction))
        detail, count = self._detail(bill), len(bill.lines)
        lines = "each is rounded" if self._method.rounds_each_line else "their sum is rounded once"
        per = "line" if self._method.rounds_each_lines_tax else "category and rate"
        rates = [f"{t.tax} at {t.rate}% on {t.net}" for t in detail.taxes[:_RATES_EXPLAINED_MAX]]
        explanation = [
            ("lines", f"{count}; {lines}, by {self._mode}, to a net of {detail.net}"),
            ("tax", f"{detail.tax}, for each {per} by {self._tax_mode}: {', '.join(rates)}"),
            ("gross", plain(bill.gross)),
        ]
        if self._is_coarser:
            explanation += explain_last_step(self.step, bill.gross, ONE)
        return explanation

    def _bill(self, lines: Sequence[Line]) -> _Bill:
        method, groups = self._method, _grouped(lines)
        exact = [line.exact for line in lines]
        rounded, has_tie = self._round(exact, ONE, self._mode, method.rounds_each_line)
        taxes = [ZERO] * len(lines)
        with localcontext(EXACT):
            for (_, rate), positions in groups.items():
                parts = [rounded[position] * rate for position in positions]
                divisor = HUNDRED + rate if method.tax_included else HUNDRED
                own, is_tie = self._round(
                    parts, divisor, self._tax_mode, method.rounds_each_lines_tax
                )
                has_tie |= is_tie
                for position, tax in zip(positions, own, strict=True):
                    taxes[position] = tax
            nets = list(map(EXACT.subtract, rounded, taxes)) if method.tax_included else rounded
            gross = sum(nets, ZERO) + sum(taxes, ZERO)
        if self._is_coarser:
            (settled,) = self.step.last([gross], ONE)
            (has_tie,) = find_ties([gross], self.step.increment)
        else:
            settled = trimmed(gross, self.step.decimals)
        return _Bill(lines, groups, nets, taxes, gross, settled, has_tie)

    def _round(
        self, parts: list[Decimal], divisor: Decimal, mode: Mode, is_one_by_one: bool
    ) -> tuple[list[Decimal], bool]:
        """Round each part, or else their sum. Also tells whether that met a tie."""
        unit = self._minor_unit
        with localcontext(EXACT):
            decided = parts if is_one_by_one else [sum(parts, ZERO)]
        rounded = round_all(decided, unit, mode, divisor)
        if len(decided) < len(parts):
            rounded = fit(parts, rounded[0], unit, divisor)
        return rounded, any(find_ties(decided, unit, divisor))

    def _detail(self, bill: _Bill) -> InvoiceDetail:
        def total(amounts: list[Decimal], positions: Sequence[int]) -> str:
            with localcontext(EXACT):
                return plain(sum((amounts[position] for position in positions), ZERO))

        ids, everything = (line.id for line in bill.lines), range(len(bill.lines))
        return InvoiceDetail(
            list(map(LineDetail, ids, plain_all(bill.nets), plain_all(bill.taxes))),
            [
                TaxDetail(
                    category, plain(trimmed(rate)), total(bill.nets, at), total(bill.taxes, at)
                )
                for (category, rate), at in bill.groups.items()
            ],
            total(bill.nets, everything),
            total(bill.taxes, everything),
            plain(EXACT.subtract(bill.settled, bill.gross)),
        )


def _lines(transaction: Transaction) -> Sequence[Line]:
    return LINES.of(transaction) or ()


def _grouped(lines: Sequence[Line]) -> _Groups:
    groups: _Groups = defaultdict(list)
    for position, line in enumerate(lines):
        groups[line.tax_category, line.tax_rate].append(position)
    return groups
