"""Transactions from the rows of a table."""

from collections.abc import Iterator
from contextlib import suppress

from halfcent.decoding.values import fields
from halfcent.errors import ConfigError, shown
from halfcent.files.amounts.notation import NumberStyle, is_split_number
from halfcent.files.amounts.units import NamedUnit, Unit, describe_unit
from halfcent.files.formats.delimited import Chunk, Delimited
from halfcent.files.formats.grid import Cells, EmptyOrError, ErrorCell, Grid, Number
from halfcent.files.options import AMOUNT_FIELDS, CHARGED, REFUND_FIELDS, FileOptions, Row, RowRun
from halfcent.files.tables.header import LaterHeaders, find_header
from halfcent.files.tables.ordinary_rows import OrdinaryRows
from halfcent.files.tables.refunds import RefundColumns
from halfcent.files.tables.row_filter import RowFilter
from halfcent.files.tables.signed_amounts import SignedAmount, SignedAmounts
from halfcent.files.tables.summary_rows import SAMPLE_ROWS, SummaryRows, Verdict, possible_summary
from halfcent.files.tables.texts import NAME_FIELDS, TextColumns, check_is_undamaged, policy_named
from halfcent.files.tables.times import TimeColumn
from halfcent.money.amounts import ZERO, plain
from halfcent.money.currencies import currency_code
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection, missing
from halfcent.records.transaction import Transaction

# A shorter run of ordinary rows is read as quickly one by one.
_RUN_ROWS_MIN = 2


class Table:
    """Reads its header when it is made."""

    def __init__(self, grid: Grid, options: FileOptions, rulebook: Rulebook) -> None:
        if nested := options.columns.keys() & (PATHS.keys() - REFUND_FIELDS):
            raise ConfigError(
                f"--map {min(nested)}: that is for JSON, as a table's cell cannot hold it; "
                "write the file as JSON Lines"
            )
        self._options = options
        self._rulebook = rulebook
        self._unit = Unit(options, rulebook)
        self._currency = options.currency or rulebook.default_currency
        self._header = header = find_header(grid, options, rulebook.decimals, bool(self._currency))
        # Where figures are whole, a point is as likely to group them.
        trusts_points = grid.trusts_points(header) and self._unit.is_major
        self._style = NumberStyle(
            options.decimal_mark, trusts_points, rulebook.decimals, options.on_note
        )
        self._figures = SignedAmounts(header, options, self._style)
        amount_names = (header.names[at] for at in self._figures.places)
        self._named_unit = NamedUnit(amount_names, options, rulebook)
        self._summaries = SummaryRows(header, options)
        self._row_filter = RowFilter(header, options)
        self._refunds = RefundColumns(header, options, rulebook)
        self._time = TimeColumn(header, options, rulebook)
        self._texts = TextColumns(header, options, rulebook, self._figures.places)
        self._ordinary = OrdinaryRows(
            header,
            options,
            rulebook,
            self._style,
            self._unit,
            self._figures,
            self._texts,
            self._time,
            self._refunds,
            self._summaries,
            self._row_filter,
        )
        self._held: list[Row] = []
        """Rows that may be totals, unless a transaction follows."""
        self._later_headers = LaterHeaders(header, self._figures.places)
        self._form = grid.form
        self._is_surveyed = self._is_described = False

    def survey(self, grid: Grid) -> None:
        """Read ahead until the rows have shown their shape, decimal mark and order of dates."""
        self._is_surveyed = True
        width = len(self._header.names)
        for line, cells in self._telling_records(grid):
            if any(cells[width:]):
                continue
            cells = [*cells, *[""] * width][:width]
            self._figures.learn(cells, line)
            with suppress(Rejection):  # it is reported when the row is read
                if self._row_filter.passes(cells, line):
                    self._summaries.learn(cells)
                    self._time.learn(cells)
            is_typed = any(isinstance(cells[at], Number) for at in self._figures.places)
            has_style = (self._style.is_settled or is_typed) and not self._time.awaits_order
            if has_style and self._summaries.sampled >= SAMPLE_ROWS:
                return

    def _telling_records(self, grid: Grid) -> Iterator[tuple[int, Cells]]:
        """Pass over the chunks that would show a survey nothing new, such as whole numbers."""
        if not isinstance(grid, Delimited) or self._header.only:
            yield from grid.records(self._header)
            return
        for chunk in grid.chunks(self._header):
            is_curious = self._summaries.sampled < SAMPLE_ROWS or self._time.awaits_order
            if is_curious or self._figures.may_learn_from(chunk.rows):
                yield from zip(*chunk, strict=True)

    def rows(self, grid: Grid) -> Iterator[RowRun]:
        if isinstance(grid, Delimited) and not self._must_check_each_row:
            for chunk in grid.chunks(self._header):
                yield from self._read_chunk(chunk)
        else:
            for line, cells in grid.records(self._header):
                yield from self._read_row(line, cells)
        for line, _ in self._held:
            doubt = possible_summary("it is the last, and the sum of the rows above")
            yield RowRun.of(line, doubt)
        self._figures.check()
        self._row_filter.note_misses()
        self._summaries.note_total_on_top()
        self._describe()

    @property
    def _must_check_each_row(self) -> bool:
        return self._options.is_sent_as_read or not self._is_surveyed

    @property
    def _can_take_ordinary_rows(self) -> bool:
        return self._figures.admits_unmarked and not (self._held or self._named_unit.is_watching)

    def _read_chunk(self, chunk: Chunk) -> Iterator[RowRun]:
        """Give each run of ordinary rows whole, and read the rows between them one by one."""
        if not self._figures.admits_unmarked:
            for line, cells in zip(*chunk, strict=True):
                yield from self._read_row(line, cells)
            return
        draft = self._ordinary.draft(chunk)
        start, length = 0, len(chunk.rows)
        for end in [*sorted(draft.odd), length]:
            while start <= end and start < length:
                if end - start >= _RUN_ROWS_MIN and self._can_take_ordinary_rows:
                    yield (run := self._ordinary.take(draft, start, end))
                    start += len(run.lines)
                if start < length:
                    yield from self._read_row(chunk.lines[start], chunk.rows[start])
                    start += 1

    def _read_row(self, line: int, cells: Cells) -> Iterator[RowRun]:
        verdict, content = self._outcome(line, cells)
        if verdict is Verdict.SUMMARY:
            return
        if isinstance(content, Transaction):
            self._named_unit.check(content)
            if self._must_check_each_row:
                self._figures.check()
                self._describe()
            for row in self._held:
                self._options.on_note(
                    f"line {row.line} is the sum of the rows above, and is counted; "
                    "remove it if it is a total"
                )
            while self._held:
                yield RowRun.of(*self._held.pop(0))
        if verdict is Verdict.MAYBE_TOTAL_IF_LAST:
            self._held.append(Row(line, content))
        else:
            yield RowRun.of(line, content)

    def _describe(self) -> None:
        """Say how the file is read, once."""
        if self._is_described:
            return
        self._is_described = True
        header, options = self._header, self._options
        found = [
            f"{field} from {shown(header.called(at))}" for field, at in header.positions.items()
        ]
        if "currency" not in header.positions:
            found.append(f"currency {self._currency or 'from the amount'}")
        unit = describe_unit(options, self._rulebook.terms.input)
        options.on_note(
            f"Read as {self._form}{'' if options.has_header else ' with no header'}: "
            f"{', '.join(found)}; {self._figures}; {unit}; {self._figures.decimal_mark}."
        )

    def _outcome(self, line: int, cells: Cells) -> tuple[Verdict, Transaction | Rejection | None]:
        if self._later_headers.is_repeat(line, cells):
            return Verdict.SUMMARY, None
        try:
            # Extra cells shift every column but the first, so --only can test that one now.
            if self._header.only.keys() == {0} and not self._row_filter.passes(cells, line):
                return Verdict.TRANSACTION, None
            if len(cells) != len(self._header.names):
                cells = self._fitted_to_header(cells)
            if self._header.only and not self._row_filter.passes(cells, line):
                return Verdict.TRANSACTION, None
            verdict, transaction = self._read(line, cells)
        except Rejection as rejection:
            return Verdict.TRANSACTION, rejection.detached()
        if verdict is Verdict.SUMMARY:
            self._options.on_note(f"line {line} looks like a total or a balance, and is left out")
        return verdict, transaction

    def _read(self, line: int, cells: Cells) -> tuple[Verdict, Transaction | None]:
        values = self._texts.read(line, cells)
        identifier, named_currency = values.get("id", ""), values.get("currency", "")
        if self._summaries.is_labelled(cells, identifier, named_currency):
            return Verdict.SUMMARY, None
        self._check_for_error_cells(cells)
        if "refund_of" in values and not any(cells[at].strip() for at in self._figures.places):
            refund = self._refund_of_all(line, cells, values)
            return Verdict.TRANSACTION, self._with_charged(refund, line, cells, SignedAmount(ZERO))
        currency = self._currency_of(cells, named_currency)
        figure: SignedAmount | Rejection
        try:
            figure = self._figures.read(cells, line, currency, not named_currency)
        except Rejection as rejection:
            figure = rejection
        value = figure.value if isinstance(figure, SignedAmount) else None
        verdict = self._summaries.judge(line, cells, identifier, named_currency, value)
        if verdict is Verdict.SUMMARY:
            return verdict, None
        if not currency:
            raise missing("currency", "fill it in, or add --currency")
        if isinstance(figure, Rejection):
            raise figure
        self._figures.admit(figure, cells, line)
        self._summaries.add(cells, figure.value, named_currency)
        if not self._is_surveyed:
            self._summaries.learn(cells)
        amount = self._unit.in_major_units(plain(figure.value), currency)
        transaction = self._transaction(line, cells, values, amount, currency)
        return verdict, self._with_charged(transaction, line, cells, figure)

    def _with_charged(
        self, transaction: Transaction, line: int, cells: Cells, amount: SignedAmount
    ) -> Transaction:
        if CHARGED not in self._header.positions:
            return transaction
        currency = self._rulebook.settled_currency(transaction)
        is_assumed = "currency" not in self._header.positions or currency != transaction.currency
        try:
            figure = self._figures.read_charged(cells, line, currency, is_assumed, amount)
            if figure is not None:
                transaction.charged = self._unit.in_major_units(plain(figure), currency)
        except Rejection as rejection:
            problem = rejection.message.removeprefix("amount: ")
            raise Rejection(rejection.code, f"{CHARGED}: {problem}") from None
        return transaction

    def _check_for_error_cells(self, cells: Cells) -> None:
        for field, at in self._header.positions.items():
            if isinstance(cell := cells[at], ErrorCell):
                code = Code.INVALID_AMOUNT if field in AMOUNT_FIELDS else Code.INVALID_FIELD
                raise cell.rejection(field, code)

    def _currency_of(self, cells: Cells, named_currency: str) -> str:
        """The row's column comes first, then the flag or default, then a code in the amount."""
        if currency := currency_code(named_currency or self._currency or ""):
            return currency
        unit = self._figures.unit_in(cells)
        return unit if unit in self._rulebook.decimals else ""

    def _refund_of_all(self, line: int, cells: Cells, values: dict[str, str]) -> Transaction:
        """A refund with no amount asks for all that is left of its charge."""
        refund = self._transaction(
            line, cells, values, "", currency_code(values.get("currency", ""))
        )
        if not refund.refund_of:
            raise missing("amount", "fill it in")
        if any(isinstance(cells[at], EmptyOrError) for at in self._figures.places):
            raise missing(
                "amount", "fill it in, or to refund all that is left, save the file as xlsx"
            )
        return refund

    def _transaction(
        self, line: int, cells: Cells, values: dict[str, str], amount: str, currency: str
    ) -> Transaction:
        identifier = values.get("id") or self._options.id_for_line(line)
        if identifier is None:
            raise missing("id", "fill it in")
        for field in NAME_FIELDS:
            check_is_undamaged(field, values.get(field, ""))
        account, policy = values.get("account", self._options.account), values.get("policy")
        transaction = Transaction(
            identifier and fields.checked_name("id", identifier),
            amount,
            currency,
            account and fields.checked_name("account", account),
            policy and policy_named(policy),
            self._texts.metadata(values),
        )
        self._time.read(transaction, cells)  # a rule may go by it
        self._refunds.read(transaction, values, cells)
        return transaction

    def _fitted_to_header(self, cells: Cells) -> Cells:
        """Spreadsheets add and drop empty cells at the end. Anything else shifts the columns."""
        width = len(self._header.names)
        is_split = self._header.delimiter == "," and any(
            is_split_number(",".join(cells[at:][:2])) for at in self._figures.places
        )
        if len(cells) > width and (is_split or "".join(cells[width:]).strip()):
            first = "header" if self._options.has_header else "first row"
            raise Rejection(
                Code.MALFORMED_RECORD,
                f"row: it has {len(cells)} cells, and the {first} has {width}; "
                "put quotes around any value that holds the delimiter",
            )
        return [*cells, *[""] * width][:width]
