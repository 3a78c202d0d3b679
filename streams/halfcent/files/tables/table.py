"""Transactions from the rows of a table."""

import re
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from halfcent.decoding import fields
from halfcent.errors import ConfigError, HalfcentError, shown
from halfcent.files.amounts.notation import NumberStyle, is_split_number
from halfcent.files.amounts.unit_names import NamedUnit
from halfcent.files.amounts.units import Unit, describe_unit
from halfcent.files.encodings import cleaned, has_undecoded_bytes, unknown_code_page
from halfcent.files.formats.grid import Cells, EmptyOrError, ErrorCell, Grid, Number
from halfcent.files.options import (
    AMOUNT_FIELDS,
    CHARGED,
    METADATA_PREFIX,
    REFUND_FIELDS,
    FileOptions,
    Row,
)
from halfcent.files.tables.columns import simplified
from halfcent.files.tables.header import find_header
from halfcent.files.tables.refunds import RefundColumns
from halfcent.files.tables.row_filter import RowFilter
from halfcent.files.tables.signed_amounts import Figure, Figures
from halfcent.files.tables.summary_rows import SAMPLE_ROWS, SummaryRows, Verdict, possible_summary
from halfcent.files.tables.times import TimeColumn
from halfcent.money.amounts import ZERO, plain
from halfcent.money.currencies import currency_code
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection, missing
from halfcent.records.transaction import NULL, Transaction

_SHORTENED_ID = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}").fullmatch
_EXPORTED_ERRORS = frozenset(
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"]
)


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
        self._figures = Figures(header, options, self._style)
        amount_names = (header.names[at] for at in self._figures.places)
        self._named_unit = NamedUnit(amount_names, options, rulebook)
        self._summaries = SummaryRows(header, options)
        self._row_filter = RowFilter(header, options.on_note)
        self._refunds = RefundColumns(header, options, rulebook)
        self._time = TimeColumn(header, options, rulebook)
        self._text_columns = {
            field: position
            for field, position in header.positions.items()
            if field not in (*AMOUNT_FIELDS, CHARGED, "sign")
            and not (field == "currency" and position in self._figures.places)
        }
        self._metadata_fields = [f for f in self._text_columns if f.startswith(METADATA_PREFIX)]
        self._needs_exact_text = options.is_published or bool(rulebook.terms.rules)
        self._simple_names = list(map(simplified, header.names))
        self._is_surveyed = False

    def survey(self, grid: Grid) -> None:
        """Read ahead until the rows have shown their shape and their decimal mark."""
        self._is_surveyed = True
        width = len(self._header.names)
        for line, cells in grid.records(self._header):
            if any(cells[width:]):
                continue
            cells = [*cells, *[""] * width][:width]
            self._figures.learn(cells, line)
            with suppress(Rejection):  # it is reported when the row is read
                if self._row_filter.passes(cells, line):
                    self._summaries.learn(cells)
            is_typed = any(isinstance(cells[at], Number) for at in self._figures.places)
            if (self._style.is_settled or is_typed) and self._summaries.sampled >= SAMPLE_ROWS:
                return

    def rows(self, grid: Grid) -> Iterator[Row]:
        must_check_each_row = self._options.is_sent_as_read or not self._is_surveyed
        is_described = False
        held: list[Row] = []  # rows that may be totals, unless a transaction follows
        for line, cells in grid.records(self._header):
            verdict, content = self._outcome(line, cells)
            if verdict is Verdict.SUMMARY:
                continue
            if isinstance(content, Transaction):
                self._named_unit.add(content)
                if must_check_each_row:
                    self._named_unit.check()
                    self._figures.check()
                    if not is_described:
                        is_described = True
                        self._options.on_note(self._description(grid))
                for row in held:
                    self._options.on_note(
                        f"line {row.line} is the sum of the rows above, and is counted; "
                        "remove it if it is a total"
                    )
                yield from held
                held.clear()
            if verdict is Verdict.MAYBE_TOTAL_IF_LAST:
                held.append(Row(line, content))
            else:
                yield Row(line, content)
        for line, _ in held:
            yield Row(line, possible_summary("it is the last, and the sum of the rows above"))
        self._named_unit.check()
        self._figures.check()
        self._row_filter.note_misses()
        self._summaries.note_total_on_top()
        if not is_described:
            self._options.on_note(self._description(grid))

    def _description(self, grid: Grid) -> str:
        header, options = self._header, self._options
        found = [
            f"{field} from {shown(header.called(at))}" for field, at in header.positions.items()
        ]
        if "currency" not in header.positions:
            found.append(f"currency {self._currency or 'from the amount'}")
        unit = describe_unit(options, self._rulebook.terms.input)
        return (
            f"Read as {grid.form}{'' if options.has_header else ' with no header'}: "
            f"{', '.join(found)}; {self._figures}; {unit}; {self._figures.decimal_mark}."
        )

    def _outcome(self, line: int, cells: Cells) -> tuple[Verdict, Transaction | Rejection | None]:
        try:
            # Extra cells shift every column but the first, so --only can test that one now.
            if self._header.only.keys() == {0} and not self._row_filter.passes(cells, line):
                is_header = self._is_header_again(line, cells)
                return Verdict.SUMMARY if is_header else Verdict.TRANSACTION, None
            if len(cells) != len(self._header.names):
                cells = self._fitted_to_header(cells)
            if self._is_header_again(line, cells):
                return Verdict.SUMMARY, None
            if self._header.only and not self._row_filter.passes(cells, line):
                return Verdict.TRANSACTION, None
            verdict, transaction = self._read(line, cells)
        except Rejection as rejection:
            return Verdict.TRANSACTION, rejection.detached()
        if verdict is Verdict.SUMMARY:
            self._options.on_note(f"line {line} looks like a total or a balance, and is left out")
        return verdict, transaction

    def _read(self, line: int, cells: Cells) -> tuple[Verdict, Transaction | None]:
        values = self._values(line, cells)
        identifier, named_currency = values.get("id", ""), values.get("currency", "")
        if self._summaries.is_labelled(cells, identifier, named_currency):
            return Verdict.SUMMARY, None
        self._check_for_error_cells(cells)
        if "refund_of" in values and not any(cells[at].strip() for at in self._figures.places):
            refund = self._refund_of_all(line, cells, values)
            return Verdict.TRANSACTION, self._with_charged(refund, line, cells, Figure(ZERO))
        currency = self._currency_of(cells, named_currency)
        figure: Figure | Rejection
        try:
            figure = self._figures.read(cells, line, currency, not named_currency)
        except Rejection as rejection:
            figure = rejection
        value = figure.value if isinstance(figure, Figure) else None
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
        self, transaction: Transaction, line: int, cells: Cells, amount: Figure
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
            raise missing(
                "amount", "fill it in, or to refund all that is left, use a refundable policy"
            )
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
        for field in ("id", "account", "refund_of"):
            _check_is_undamaged(field, values.get(field, ""))
        account, policy = values.get("account", self._options.account), values.get("policy")
        transaction = Transaction(
            identifier and fields.checked_name("id", identifier),
            amount,
            currency,
            account and fields.checked_name("account", account),
            policy and fields.policy_name(policy.lower() if policy.isupper() else policy),
            self._metadata(values),
        )
        self._time.read(transaction, cells)  # a rule may go by it
        self._refunds.read(transaction, values, cells)
        return transaction

    def _values(self, line: int, cells: Cells) -> dict[str, str]:
        values = {}
        for field, position in self._text_columns.items():
            value = str(cells[position]).strip()
            if not value.isascii() or value.startswith("="):
                is_exact = self._options.encoding or (
                    field != "currency" and self._needs_exact_text
                )
                if is_exact and has_undecoded_bytes(value):
                    raise unknown_code_page(line)
                value = cleaned(value)
            if value:
                values[field] = value
        if self._options.encoding and has_undecoded_bytes(
            "".join(cells[at] for at in self._figures.places)
        ):
            raise unknown_code_page(line)
        return values

    def _is_header_again(self, line: int, cells: Cells) -> bool:
        """As where files were joined."""
        position = self._figures.places[0]
        cell, name = "".join(cells[position : position + 1]), self._simple_names[position]
        if not name or (cell[-1:].isdigit() and cell.isascii() and cell[:1] in "-0123456789"):
            return False
        if simplified(cell) != name:
            return False
        if list(map(simplified, cells)) != self._simple_names:
            raise HalfcentError(f"line {line} is a header unlike the first; split the file there")
        return True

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

    def _metadata(self, values: dict[str, str]) -> msgspec.Raw:
        if self._metadata_fields:
            named = [field for field in self._metadata_fields if field in values]
            members = {field.removeprefix(METADATA_PREFIX): values[field] for field in named}
            return msgspec.Raw(msgspec.json.encode(members)) if members else NULL
        if "metadata" not in values:
            return NULL
        try:
            value = bytes(msgspec.json.decode(values["metadata"], type=msgspec.Raw))
        except (msgspec.DecodeError, RecursionError):
            value = msgspec.json.encode(values["metadata"])
        return fields.read_metadata("metadata", value)


def _check_is_undamaged(field: str, name: str) -> None:
    """A spreadsheet exports its errors as text, and a long number as 1.23E+15."""
    if name in _EXPORTED_ERRORS:
        raise ErrorCell(f"the error {shown(name)}").rejection(field)
    if "E+" in name and _SHORTENED_ID(name):
        raise Rejection(
            Code.INVALID_FIELD,
            f"{field}: a spreadsheet has shortened it to {shown(name)}; export it as text",
        )
