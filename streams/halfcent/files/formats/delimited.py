"""The cells of CSV and its relatives."""

import csv
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from halfcent.errors import HalfcentError
from halfcent.files.amounts.notation import take_apart
from halfcent.files.formats.grid import Cells, Header

_DELIMITERS = ",;\t|"
_CELL_CHARACTERS_MAX = 4 * 1024 * 1024
_CHUNK_CHARACTERS = 64 * 1024
_SWALLOWS = "it opens a quote that swallows the lines after it"


class Chunk(NamedTuple):
    lines: list[int]
    rows: list[Cells]


class Delimited:
    form = "CSV"

    def __init__(self, lines: Iterator[str], delimiter: str | None, is_stream: bool) -> None:
        csv.field_size_limit(_CELL_CHARACTERS_MAX)
        self._lines = lines
        self._delimiters = delimiter or _DELIMITERS
        self._is_stream = is_stream
        self._first: list[str] = []
        self._characters_read = 0

    def first_lines(self) -> Iterator[tuple[int, dict[str, Cells]]]:
        for line in self._lines:
            self._first.append(line)
            yield len(self._first), {mark: _split(line, mark) for mark in self._delimiters}

    def trusts_points(self, header: Header) -> bool:
        # Semicolons are what a spreadsheet writes where 1.234 is a thousand. In a stream, where
        # later rows cannot show the mark in time, tabs and bars leave as much doubt.
        return header.delimiter not in (";\t|" if self._is_stream else ";")

    def records(self, header: Header) -> Iterator[tuple[int, Cells]]:
        is_cut_short = False
        taken: list[str] = []

        def lines() -> Iterator[str]:
            nonlocal is_cut_short
            for text in islice(chain(self._first, self._lines), header.line, None):
                self._characters_read += len(text)
                taken.append(text)
                yield text
            is_cut_short = True  # only a record inside an open quote asks beyond the last line

        reader = csv.reader(lines(), delimiter=header.delimiter, skipinitialspace=True)
        line = header.line + 1
        try:
            for cells in reader:
                if is_cut_short:
                    raise csv.Error("it opens a quote that is never closed")
                if len(taken) > 1:
                    _check_quotes(taken, header, len(cells))
                taken.clear()
                if "".join(cells).strip(" \t\r\n\xa0\x1a\ufeff\0`"):  # ``` closes Markdown
                    yield line, cells
                line = header.line + reader.line_num + 1
        except csv.Error as error:
            raise HalfcentError(f"line {line} cannot be read as CSV: {error}") from None

    def chunks(self, header: Header) -> Iterator[Chunk]:
        """Give the records some at a time. An error waits until the rows above it are given."""
        lines: list[int] = []
        rows: list[Cells] = []
        try:
            for line, cells in self.records(header):
                lines.append(line)
                rows.append(cells)
                if self._characters_read >= _CHUNK_CHARACTERS:
                    yield Chunk(lines, rows)
                    lines, rows, self._characters_read = [], [], 0
        except Exception:
            if rows:
                yield Chunk(lines, rows)
            raise
        if rows:
            yield Chunk(lines, rows)


def _split(line: str, delimiter: str) -> Cells:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _check_quotes(lines: list[str], header: Header, width: int) -> None:
    """A stray quote makes one cell of all the rows up to the next quote.

    If that quote ends a cell, the record is valid CSV. It then shows only in that its lines
    are whole rows, each with an amount.
    """
    try:
        next(csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise csv.Error(_SWALLOWS) from None
    rows = (_split(line, header.delimiter) for line in _without_unpaired_quotes(lines))
    whole = (cells for cells in rows if len(cells) in (width, len(header.names)))
    if sum(any(map(_may_be_amount, header.amount_cells(cells))) for cells in whole) > 1:
        raise csv.Error(f"{_SWALLOWS}; remove the quote, or if they are one cell, its line breaks")


def _may_be_amount(cell: str) -> bool:
    written = take_apart(cell)
    return written is not None and len(written.unit) <= len("EUR")


def _without_unpaired_quotes(lines: list[str]) -> Iterator[str]:
    """The quote that is left open is the first line's last, and a later line's first closes it."""
    for number, line in enumerate(lines):
        parts = line.split('"', 1) if number else line.rsplit('"', 1)
        yield "".join(parts) if line.count('"') % 2 else line
