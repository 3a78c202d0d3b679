"""The model's credit notes, in minor units, from docs/billing.md."""

from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

from tests.support.model_invoices import ALLOWANCE, CHARGE, LINE, Refused, Tax
from tests.support.model_rounding import (
    fitted_fractions,
    in_proportion,
    number,
    stated_if_endless,
    whole,
    written,
)


def taken_fairly(amount, totals, lefts, progress=None):
    """From the parts that are furthest behind their share of all that has been taken."""
    if not amount and progress is None:
        return [0] * len(lefts)
    if sum(totals) < 0:
        mirrored = [-total for total in totals], [-left for left in lefts]
        return [-part for part in taken_fairly(-amount, *mirrored, progress)]
    given = [total - left for total, left in zip(totals, lefts, strict=True)]
    progress = Fraction(sum(given) + amount, sum(totals)) if progress is None else progress
    taken = [
        min(int(total * progress) - own, 0) if total < 0 else 0
        for total, own in zip(totals, given, strict=True)
    ]
    if not (amount := amount - sum(taken)):
        return taken
    givers = [n for n, total in enumerate(totals) if total > 0]
    progress = Fraction(sum(given[n] for n in givers) + amount, sum(totals[n] for n in givers))
    behind = {n: totals[n] * progress - given[n] for n in givers}
    while min(behind.values()) < (margin := (sum(behind.values()) - amount) / len(behind)):
        del behind[min(behind, key=behind.get)]
    parts = fitted_fractions([gap - margin for gap in behind.values()], amount)
    for n, part in zip(behind, parts, strict=True):
        taken[n] = part
    return taken


class Figure(NamedTuple):
    sort: str
    line: int | None
    """The line that it is credited with."""
    tax: Tax | None
    """None for a net."""
    total: int
    bears: tuple = ()


def _named_rows(bill):
    """Give the lines, and the charges that are credited as lines are, by row."""
    lines, charges = bill.invoice[LINE], bill.invoice.get(CHARGE, [])
    ids = {None, *(line.get("id") for line in lines)}
    return dict(enumerate(lines)) | {
        row: charge
        for row, charge in enumerate(charges, len(bill.sorts) - len(charges))
        if charge.get("id") not in ids and bill.row_taxes[row] is not None
    }


def _figures_of(bill):
    figures, named = [], defaultdict(Counter)
    lines_bearing = defaultdict(list)
    for row, sort in enumerate(bill.sorts):
        taxes = {tax: by_row[row] for tax, by_row in bill.taxes.items() if row in by_row}
        bears = tuple(taxes)
        if sort == LINE:
            nets = {LINE: bill.nets[row]} | {own: at.get(row, 0) for own, at in bill.shares.items()}
            figures += [Figure(own, row, None, net, bears) for own, net in nets.items()]
            figures += [Figure(LINE, row, tax, amount) for tax, amount in taxes.items()]
            for key in [bears, ()] if bill.nets[row] > 0 else ():
                lines_bearing[key].append(row)
        elif row in _named_rows(bill):
            figures.append(Figure(CHARGE, row, None, bill.nets[row], bears))
            figures += [Figure(CHARGE, row, tax, amount) for tax, amount in taxes.items()]
        elif bill.row_taxes[row] is not None:
            named[sort, bears].update({None: bill.nets[row]} | taxes)
    for (sort, bears), amounts in named.items():
        rows = lines_bearing[bears] if sort == ALLOWANCE else []
        for tax, amount in amounts.items():
            parts = in_proportion(amount, [bill.nets[n] for n in rows]) if rows else [amount]
            for line, part in zip(rows or [None], parts, strict=True):
                figures.append(Figure(sort, line, tax, part, () if tax else bears))
    return [figure for figure in figures if figure.total]


class Credit(NamedTuple):
    taken: list
    """From each figure."""
    quantities: dict
    """By line, if it is a credit by line."""
    exact: Fraction = Fraction(0)
    by_amount: tuple = ()
    """The lines that it credits by an amount."""


class OpenInvoice:
    """Only `apply` changes it."""

    def __init__(self, bill):
        self._bill = bill
        self._figures = _figures_of(bill)
        self._groups = {
            tax: at
            for tax in (None, *bill.taxes)
            if (at := [n for n, figure in enumerate(self._figures) if figure.tax == tax])
        }
        self._paid = [tax for tax in self._groups if not (tax and tax.withheld)]
        self._totals = [figure.total for figure in self._figures]
        self._credited, self._by_amount = Counter(), set()
        self.left = self._bases = self._totals

    def gross_of(self, amounts):
        return sum(self._sum(amounts, tax) for tax in self._paid)

    def the_rest(self):
        return Credit(list(self.left), {})

    def by_amount(self, asked_in_all):
        """In proportion to what the last credit by line has left."""
        left, base = self.gross_of(self.left), self.gross_of(self._bases)
        size = min(whole(asked_in_all, self._bill.mode) - (self._bill.gross - left), left)
        taken = [0] * len(self.left)
        if size <= 0:
            return Credit(taken, {})
        progress = Fraction(base - left + size, base)
        sums = ([self._sum(own, tax) for tax in self._paid] for own in (self._bases, self.left))
        parts = dict(zip(self._paid, taken_fairly(size, *sums), strict=True))
        for tax, at in self._groups.items():
            if tax not in parts:
                total = self._sum(self._bases, tax)
                due = whole(abs(total) * progress, self._bill.mode)
                parts[tax] = _signed(max(due - abs(total - self._sum(self.left, tax)), 0), total)
            own = [self._bases[n] for n in at], [self.left[n] for n in at]
            for n, part in zip(at, taken_fairly(parts[tax], *own, progress), strict=True):
                taken[n] = part
        return Credit(taken, {})

    def by_line(self, asked_lines):
        """Raises Refused."""
        lines, scale, by_amount = _named_rows(self._bill), 10**self._bill.decimals, []
        taken, quantities, exact = [0] * len(self.left), {}, Fraction(0)
        for asked in asked_lines:
            rows = [n for n, line in lines.items() if line.get("id") == asked["id"]]
            if len(rows) != 1:
                raise Refused("invalid_field")
            (row,) = rows
            if "amount" in asked:
                price = self._bill.amounts[row]
                share = price and -number(asked["amount"]) * scale / price
                by_amount.append(row)
            else:
                share = -number(asked["quantity"]) / number(lines[row].get("quantity", "1"))
            if share <= 0:
                raise Refused("invalid_field")
            quantities[row], own = share, self._of_line(row, share, "amount" in asked)
            taken = [a + b for a, b in zip(taken, own, strict=True)]
            totals = [figure.total * (figure.line == row) for figure in self._figures]
            exact += stated_if_endless(self.gross_of(totals) * share / scale)
        if self.gross_of(taken) < 0 or exact < 0:
            raise Refused("invalid_field")
        after = [left - own for left, own in zip(self.left, taken, strict=True)]
        ends = [(self._sum(after, tax), self._sum(self._totals, tax)) for tax in self._groups]
        if self.gross_of(after) < 0 or any(not min(t, 0) <= n <= max(t, 0) for n, t in ends):
            raise Refused("refund_exceeds_charge")
        return Credit(taken, quantities, exact, tuple(by_amount))

    def apply(self, credit):
        self.left = [left - own for left, own in zip(self.left, credit.taken, strict=True)]
        self._credited.update(credit.quantities)
        self._by_amount.update(credit.by_amount)
        if credit.quantities:
            self._bases = self.left

    def detail(self, credit, paid_back):
        def total(is_counted):
            pairs = zip(self._figures, credit.taken, strict=True)
            return -sum(taken for figure, taken in pairs if is_counted(figure))

        def text(count):
            return written(count, self._bill.decimals)

        def is_paid(figure):
            return figure.tax and not figure.tax.withheld

        def of_line(row):
            net = total(lambda f: (f.sort, f.line) == (LINE, row) and not f.tax)
            tax = total(lambda f: (f.sort, f.line) == (LINE, row) and is_paid(f))
            return {"id": lines[row].get("id"), "net": text(net), "tax": text(tax)}

        def of_tax(tax):
            net, own = total(lambda f: tax in f.bears), total(lambda f: f.tax == tax)
            return (net or own) and tax.detail(text(net), text(own))

        lines = self._bill.invoice[LINE]
        totals = {"net": total(lambda f: not f.tax), "tax": total(is_paid)}
        totals["rounding_amount"] = self.gross_of(credit.taken) - paid_back
        if not self._bill.is_plain:
            withheld = total(lambda f: f.tax and f.tax.withheld)
            totals[ALLOWANCE] = -total(lambda f: f.sort == ALLOWANCE and not f.tax)
            totals[CHARGE] = total(lambda f: f.sort == CHARGE and not f.tax)
            totals |= {"withheld": withheld, "prepaid": 0, "due": -paid_back - withheld}
        return {
            "lines": [of_line(n) for n in credit.quantities or range(len(lines)) if n < len(lines)],
            "taxes": list(filter(None, map(of_tax, self._bill.taxes))),
        } | {name: text(count) for name, count in totals.items()}

    def _of_line(self, row, share, is_by_amount):
        """Each figure is rounded for the whole share of its line that has been credited."""
        before, mode = self._credited[row], self._bill.mode
        if before + share > 1:
            raise Refused("refund_exceeds_charge")

        def step_of(total):
            return whole(abs(total) * (before + share), mode) - whole(abs(total) * before, mode)

        steps = [step_of(figure.total * (figure.line == row)) for figure in self._figures]
        own = [
            n
            for n, f in enumerate(self._figures)
            if (f.sort, f.line) == (self._bill.sorts[row], row)
        ]
        if is_by_amount and self._bill.includes_tax[row] and not self._figures[own[0]].tax:
            steps[own[0]] = step_of(self._bill.amounts[row])
            for n in (n for n in own[1:] if not self._figures[n].tax.withheld):
                steps[n] = min(steps[n], steps[own[0]])
                steps[own[0]] -= steps[n]
        is_last = before + share == 1 and (is_by_amount or row in self._by_amount)
        taken = []
        for figure, step, left in zip(self._figures, steps, self.left, strict=True):
            if step > abs(left) + 1:
                raise Refused("refund_exceeds_charge")
            size = abs(left) if is_last and figure.line == row else min(step, abs(left))
            taken.append(_signed(size, figure.total))
        return taken

    def _sum(self, amounts, tax):
        return sum(amounts[n] for n in self._groups[tax])


def _signed(size, like):
    return -size if like < 0 else size
