"""Transactions from CSV and its relatives."""

import csv
import re
from collections.abc import Iterator

import msgspec

from halfcent.decoding import fields
from halfcent.errors import HalfcentError, shown
from halfcent.files.header import find_header, simplified
from halfcent.files.numbers import NumberStyle
from halfcent.files.options import METADATA_PREFIX, FileOptions, Row
from halfcent.files.text import as_western, has_undecoded_bytes, unknown_code_page
from halfcent.money.amounts import is_plain
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import NULL, Transaction

_CELL_CHARACTERS_MAX = 4 * 1024 * 1024
_TOTAL_LABEL = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|(gesamt|zwischen)?summe|gesamt):?"
).fullmatch
_MAYBE_TOTAL_LABEL = re.compile(r"(?i)((\S+ ){1,3}(sub-?)?total|total( \S+){1,3}):?").fullmatch
_SPLIT_NUMBER = re.compile(r"\D{0,4}[0-9.]+,[0-9]+(\.[0-9]+)?\D{0,4}").fullmatch
_SHORTENED_ID = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}").fullmatch
_EXCEL_TEXT = re.compile(r'="(.*)"').fullmatch


class Table:
    """Reads its header when it is made."""

    def __init__(
        self,
        lines: Iterator[str],
        options: FileOptions,
        rulebook: Rulebook,
        is_stream: bool = False,
    ) -> None:
        csv.field_size_limit(_CELL_CHARACTERS_MAX)
        self._lines = lines
        self._options = options
        self._currency = options.currency or rulebook.default_currency
        self._header = find_header(lines, options, has_currency=bool(self._currency))
        self._positions = self._header.positions
        self._metadata_fields = [f for f in self._positions if f.startswith(METADATA_PREFIX)]
        self._needs_exact_text = options.is_published or bool(rulebook.terms.rules)
        # Semicolons are what a spreadsheet writes where 1.234 is a thousand. In a stream, where
        # later rows cannot show the mark in time, tabs and bars leave as much doubt.
        trusts_points = self._header.delimiter not in (";\t|" if is_stream else ";")
        self.style = NumberStyle(
            options.decimal_mark, trusts_points, rulebook.decimals, options.on_note
        )

    def learn_style(self) -> None:
        """Read ahead until the amounts have shown which decimal mark they use."""
        position = self._positions["amount"]
        for line, cells in self._records():
            if position < len(cells) and not any(cells[len(self._header.names) :]):
                self.style.learn(_cleaned(as_western(cells[position])), line)
            if self.style.is_settled:
                return

    def rows(self) -> Iterator[Row]:
        for line, cells in self._records():
            try:
                if (transaction := self._read(line, cells)) is not None:
                    yield Row(line, transaction)
            except Rejection as rejection:
                yield Row(line, rejection.detached())

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        is_cut_short = False
        taken: list[str] = []

        def lines() -> Iterator[str]:
            nonlocal is_cut_short
            for text in self._lines:
                taken.append(text)
                yield text
            is_cut_short = True  # only a record inside an open quote asks beyond the last line

        reader = csv.reader(lines(), delimiter=self._header.delimiter, skipinitialspace=True)
        line = self._header.line + 1
        try:
            for cells in reader:
                if is_cut_short:
                    raise csv.Error("it opens a quote that is never closed")
                if len(taken) > 1:
                    self._check_quotes(taken)
                taken.clear()
                if "".join(cells).strip(" \t\r\n\xa0\x1a\ufeff\0"):
                    yield line, cells
                line = self._header.line + reader.line_num + 1
        except csv.Error as error:
            raise HalfcentError(f"line {line} cannot be read as CSV: {error}") from None

    def _check_quotes(self, lines: list[str]) -> None:
        """A stray quote makes one cell of all the rows up to the next quote."""
        try:
            next(
                csv.reader(
                    lines, delimiter=self._header.delimiter, skipinitialspace=True, strict=True
                )
            )
        except csv.Error:
            raise csv.Error("it opens a quote that swallows the lines after it") from None

    def _read(self, line: int, cells: list[str]) -> Transaction | None:
        if len(cells) != len(self._header.names):
            cells = self._fitted(cells)
        values = {}
        for field, position in self._positions.items():
            value = cells[position].strip()
            if not value.isascii() or value.startswith("="):
                value = self._unusual_text(field, value, line)
            if value:
                values[field] = value
        amount = values.get("amount", "")
        is_simple = self.style.mark == "." and is_plain(amount)
        if not is_simple and simplified(amount) == simplified(self._header_name("amount")):
            if list(map(simplified, cells)) != list(map(simplified, self._header.names)):
                raise HalfcentError(
                    f"line {line} is a header unlike the first; split the file there"
                )
            return None  # the header again, where files were joined
        if self._is_total(cells, values):
            self._options.on_note(f"line {line} looks like a total, and is left out")
            return None

        identifier = values.get("id")
        if identifier is None:
            identifier = self._options.id_for_line(line)
            if identifier is None:
                raise fields.missing("id", "fill it in")
        for field in ("id", "account"):
            if "E+" in values.get(field, "") and _SHORTENED_ID(values[field]):
                raise Rejection(
                    Code.INVALID_FIELD,
                    f"{field}: a spreadsheet has shortened it to {shown(values[field])}; "
                    "export it as text",
                )
        currency = fields.currency_code(values.get("currency") or self._currency or "")
        for field, value in (("amount", amount), ("currency", currency)):
            if not value:
                raise fields.missing(field, "fill it in")
        if not is_simple:
            amount = self.style.read(amount, line, currency, "currency" not in values)
            amount = fields.checked_amount("amount", amount)
        account, policy = values.get("account", self._options.account), values.get("policy")
        return Transaction(
            identifier and fields.checked_name("id", identifier),
            amount,
            currency,
            account and fields.checked_name("account", account),
            policy and fields.policy_name(policy.lower() if policy.isupper() else policy),
            self._metadata(values),
        )

    def _header_name(self, field: str) -> str:
        return self._header.names[self._positions[field]]

    def _fitted(self, cells: list[str]) -> list[str]:
        """Spreadsheets add and drop empty cells at the end. Anything else shifts the columns."""
        width, amount = len(self._header.names), self._positions["amount"]
        is_split = self._header.delimiter == "," and _SPLIT_NUMBER(",".join(cells[amount:][:2]))
        if len(cells) > width and (is_split or "".join(cells[width:]).strip()):
            raise Rejection(
                Code.MALFORMED_RECORD,
                f"row: it has {len(cells)} cells, and the header has {width}; "
                "put quotes around any value that holds the delimiter",
            )
        return [*cells, *[""] * width][:width]

    def _unusual_text(self, field: str, value: str, line: int) -> str:
        if has_undecoded_bytes(value):
            is_text = field not in ("amount", "currency")
            if self._options.encoding or (is_text and self._needs_exact_text):
                raise unknown_code_page(line)
            value = as_western(value)
        return _cleaned(value)

    def _is_total(self, cells: list[str], values: dict[str, str]) -> bool:
        """A row's id speaks for it. With no id, its first text does."""
        texts = (cell.strip() for cell in cells if cell.strip()[:1].isalpha())
        label = values.get("id") or next((t for t in texts if t != values.get("currency")), "")
        if _TOTAL_LABEL(label):
            return True
        if _MAYBE_TOTAL_LABEL(label):
            raise Rejection(
                Code.MALFORMED_RECORD,
                f"row: {shown(label)} may be a total; remove the row, or else give it an id",
            )
        return False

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


def _cleaned(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return match[1] if (match := _EXCEL_TEXT(cell)) else cell
