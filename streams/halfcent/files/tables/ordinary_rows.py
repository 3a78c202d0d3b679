"""Reading the ordinary rows of a CSV file by the column, which is quicker than one by one.

This reader rejects nothing and notes nothing. Any row that it is unsure of is *odd*, and `Table`
reads that row in its turn. A seeded test holds the two to one result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress, count, repeat
from typing import NamedTuple, cast

from halfcent.columns import distinct, positions_in, translated
from halfcent.files.amounts.notation import NumberStyle
from halfcent.files.amounts.units import Unit
from halfcent.files.formats.delimited import Chunk
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import CHARGED, Content, FileOptions, RowRun
from halfcent.files.tables.refunds import RefundColumns
from halfcent.files.tables.row_filter import RowFilter
from halfcent.files.tables.signed_amounts import SignedAmounts
from halfcent.files.tables.summary_rows import SummaryRows
from halfcent.files.tables.texts import TextColumns, policy_named
from halfcent.files.tables.times import TimeColumn
from halfcent.money.amounts import not_plain
from halfcent.money.currencies import currency_code
from halfcent.policies.rulebook import Rulebook
from halfcent.records.extras import REFUND_OF
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction


class Draft(NamedTuple):
    """What each row of a chunk is, unless it is odd."""

    lines: list[int]
    rows: list[Cells]
    odd: set[int]
    contents: list[Content]
    figures: list[Decimal]
    """As they are written, whatever their unit. A row that is skipped has 0."""
    named_currencies: Sequence[str]


@dataclass(frozen=True)
class OrdinaryRows:
    """It shares these with the `Table`, so that each knows what the other has read."""

    header: Header
    options: FileOptions
    rulebook: Rulebook
    style: NumberStyle
    unit: Unit
    figures: SignedAmounts
    texts: TextColumns
    time: TimeColumn
    refunds: RefundColumns
    summaries: SummaryRows
    row_filter: RowFilter

    def draft(self, chunk: Chunk) -> Draft:
        """Changes nothing: a row counts only once `take` has given it."""
        odd: set[int] = set()
        rows = self._fitted_to_header(chunk.rows, odd)
        columns, blank = list(zip(*rows, strict=True)), [""] * len(rows)
        values = self.texts.read_all(columns, odd)
        named_currencies = values.get("currency", blank)
        currencies = self._currencies(named_currencies, odd)
        cells = columns[self.header.positions["amount"]]
        figures, amounts = self._amounts(cells, currencies, odd)
        policies = values.get("policy", blank)
        transactions = list(
            map(
                Transaction,
                values.get("id") or self._ids_for(chunk.lines, odd),
                amounts,
                currencies,
                [account or self.options.account for account in values.get("account", blank)],
                translated(policies, {p: policy_named(p) or None for p in distinct(policies)}),
                self.texts.all_metadata(values, len(blank), odd),
                self.time.read_all(columns, odd),
                repeat(self.time.is_stated),
            )
        )
        if CHARGED in self.header.positions:
            self._read_charged(transactions, columns[self.header.positions[CHARGED]], odd)
        odd.update(compress(count(), values.get(REFUND_OF, ())))
        odd |= self.refunds.rows_in_doubt(columns)
        odd |= self.summaries.doubtful(columns, values.get("id", ()))
        contents = cast(list[Content], transactions)
        for row in self.row_filter.left_out(columns, odd):
            contents[row], figures[row] = None, "0"
        numbers = list(map(Decimal, figures))
        return Draft(chunk.lines, rows, odd, contents, numbers, named_currencies)

    def take(self, draft: Draft, start: int, end: int) -> RowRun:
        """Count rows that are not odd as read, and give them. It stops early at a possible sum."""
        figures: Sequence[Decimal] = draft.figures[start:end]
        end = start + self.summaries.before_first_sum(figures)
        lines, contents = draft.lines[start:end], draft.contents[start:end]
        rows = draft.rows[start:end]
        if rows:
            self.row_filter.note_values(rows, lines[0])
        if rows := list(compress(rows, contents)):
            figures = list(compress(figures, contents))
            currencies = list(compress(draft.named_currencies[start:end], contents))
            self.figures.admit_unmarked(figures, rows, list(compress(lines, contents)))
            self.summaries.add_all(rows, figures, currencies)
        return RowRun(lines, contents)

    def _fitted_to_header(self, rows: list[Cells], odd: set[int]) -> list[Cells]:
        width = len(self.header.names)
        if set(map(len, rows)) == {width}:
            return rows
        odd.update(row for row, cells in enumerate(rows) if len(cells) > width)
        return [[*cells, *[""] * width][:width] for cells in rows]

    def _ids_for(self, lines: Sequence[int], odd: set[int]) -> list[str]:
        ids = list(map(self.options.id_for_line, lines))
        odd.update(positions_in(ids, {None}))
        return cast(list[str], ids)

    def _currencies(self, named: Sequence[str], odd: set[int]) -> list[str]:
        default = self.options.currency or self.rulebook.default_currency or ""
        codes = {name: currency_code(name or default) for name in distinct(named)}
        odd.update(positions_in(named, {name for name, code in codes.items() if not code}))
        return translated(named, codes)

    def _amounts(
        self, cells: Sequence[str], currencies: Sequence[str], odd: set[int]
    ) -> tuple[list[str], Sequence[str]]:
        """Give the figures in plain notation, and the same in major units."""
        figures = list(self.style.respelt(cells, currencies))
        for row in not_plain(figures):
            odd.add(row)
            figures[row] = "0"
        if self.unit.is_major:
            return figures, figures
        amounts = self.unit.all_in_major_units(figures, currencies)
        odd.update(not_plain(amounts))
        return figures, amounts

    def _read_charged(
        self, transactions: list[Transaction], cells: Sequence[str], odd: set[int]
    ) -> None:
        currencies = [
            transaction.currency if isinstance(plan, Rejection) else plan.step.currency
            for transaction, plan in zip(
                transactions, self.rulebook.plans_of(transactions), strict=True
            )
        ]
        _, amounts = self._amounts([cell or "0" for cell in cells], currencies, odd)
        for transaction, amount in compress(zip(transactions, amounts, strict=True), cells):
            transaction.charged = amount
