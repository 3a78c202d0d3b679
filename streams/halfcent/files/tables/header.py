"""Finding a table's delimiter and its header row, and any headers below that."""

import re
from collections.abc import Container
from itertools import islice

from halfcent.errors import HalfcentError, shown
from halfcent.files.amounts.notation import is_figure, take_apart
from halfcent.files.formats.grid import NO_DELIMITER, Cells, Grid, Header, cleaned
from halfcent.files.options import FileOptions
from halfcent.files.tables import columns
from halfcent.files.tables.columns import is_position, locate, simplified
from halfcent.files.tables.summary_rows import is_date

_TITLE_LINES_MAX = 50
_is_year = re.compile(r"(19|20)[0-9]{2}").fullmatch
_opens_json_object = re.compile(r'\[?\s*\{\s*("|$)').match
_has_digit = re.compile("[0-9]").search


def find_header(
    grid: Grid, options: FileOptions, currencies: Container[str], has_currency: bool
) -> Header:
    """The header is the first line that names the required columns."""
    search = _HeaderSearch(options, currencies, has_currency)
    for number, readings in islice(grid.first_lines(), _TITLE_LINES_MAX):
        stripped = {mark: list(map(str.strip, cells)) for mark, cells in readings.items()}
        look = search.as_header if options.has_header else search.as_first_row
        if header := look(number, stripped):
            columns.check_columns(header.names, header.positions, options)
            return header
    raise search.failure()


class _HeaderSearch:
    def __init__(
        self, options: FileOptions, currencies: Container[str], has_currency: bool
    ) -> None:
        self._options = options
        self._currencies = currencies
        self._amount_fields = ["debit", "credit"] if "debit" in options.columns else ["amount"]
        self._required = [*self._amount_fields, *columns.wanted_columns(options)]
        if not has_currency:
            self._required.append("currency")
        if options.id_for_line(0) is None:
            self._required.append("id")
        self._is_by_position = all(
            is_position(options.columns.get(field, "")) for field in self._amount_fields
        )
        self._likeliest, self._likeliest_rank = Header(NO_DELIMITER, 0, [], {}, {}), (-1, 0)
        self._without_currency: Header | None = None
        self._has_worded_line = False
        self._json_line = 0

    def as_header(self, number: int, readings: dict[str, Cells]) -> Header | None:
        if (earlier := self._without_currency) and self._names_currency(
            earlier, readings.get(earlier.delimiter) or readings.get(",", [])
        ):
            return earlier
        widest = max(readings, key=lambda mark: len(readings[mark]))
        filled = [*filter(None, readings[widest])]
        if filled and _opens_json_object(filled[0]):
            self._json_line = self._json_line or number
        self._has_worded_line |= len(filled) > 2 and not self._is_data(filled)
        if self._is_by_position:
            readings = {widest: readings[widest]}
        for delimiter, names in readings.items():
            header = self._header(delimiter, number, names)
            absent = self._absent(names)
            if absent in ([], ["currency"]) and self._can_be_header(header):
                if not absent:
                    return header
                if "currency" not in self._options.columns:
                    self._without_currency = self._without_currency or header
            # Where no line will do, the error lists the likeliest header: the first wide one.
            rank = (len(header.positions), min(len([*filter(None, names)]), 3))
            if rank > self._likeliest_rank:
                self._likeliest, self._likeliest_rank = header, rank
        return None

    def as_first_row(self, number: int, readings: dict[str, Cells]) -> Header | None:
        """With no header, the delimiter is the one that puts a figure in the amount's column."""
        fitting = {}
        for delimiter, cells in readings.items():
            header = self._header(delimiter, 0, [""] * len(cells))
            if any(map(self._is_figure, header.amount_cells(cells))):
                fitting[delimiter] = header
        if not fitting:
            return None
        # A comma may be a number's own, so any other delimiter that fits comes first.
        delimiter = max(fitting, key=lambda mark: (len(fitting[mark].names) > 1, mark != ","))
        header, cells = fitting[delimiter], readings[delimiter]
        if len(readings) > 1 and delimiter == "," and self._may_be_one_number(header, cells):
            raise HalfcentError(
                f"line {number} may be one number or two cells. Say which with --delimiter ';' "
                "for one number, or --delimiter , for two cells."
            )
        absent = self._absent(header.names)
        if not absent or (absent == ["currency"] and self._names_currency(header, cells)):
            return header
        raise self._missing([f"#{n}" for n in range(1, len(cells) + 1)], absent)

    def failure(self) -> HalfcentError:
        if not self._options.has_header:
            return HalfcentError(
                "no row has a number in the amount's column; correct its position in --map, "
                "or name the --delimiter"
            )
        if self._json_line:
            return HalfcentError(
                f"line {self._json_line} looks like JSON, but there is other text above it; "
                "remove that text"
            )
        if self._without_currency:
            return self._missing(self._without_currency.names, ["currency"])
        names = self._likeliest.names
        if not self._has_worded_line and self._is_data(names):
            return _no_header(self._likeliest.line)
        return self._missing(names, self._absent(names) or self._amount_fields)

    def _header(self, delimiter: str, line: int, names: Cells) -> Header:
        options = self._options
        only: dict[int, frozenset[str]] = {}
        for column, values in options.only.items():
            if (position := locate(column, names)) is not None:
                only[position] = only.get(position, frozenset()) | set(map(str.strip, values))
        positions = columns.positions_in(names, options)
        is_lone = len(names) == 1 and not options.delimiter
        return Header(NO_DELIMITER if is_lone else delimiter, line, names, positions, only)

    def _absent(self, names: Cells) -> list[str]:
        """The fields with no column, and then --only's columns, each after a `=`."""
        positions = columns.positions_in(names, self._options)
        return [
            *(field for field in dict.fromkeys(self._required) if field not in positions),
            *(f"={column}" for column in self._options.only if locate(column, names) is None),
        ]

    def _missing(self, names: Cells, absent: list[str]) -> HalfcentError:
        if absent[0].startswith("="):
            return columns.missing_column(names, None, absent[0][1:], self._options)
        column = self._options.columns.get(absent[0], absent[0])
        return columns.missing_column(names, absent[0], column, self._options)

    def _can_be_header(self, header: Header) -> bool:
        names = header.amount_cells(header.names)
        for name in filter(self._is_figure, names):
            if not (name in self._options.columns.values() and _is_year(name)):
                if self._without_currency:
                    return False
                raise _no_header(header.line, f", with the amount {shown(name)}")
        if self._is_by_position and (not all(names) or any(map(is_date, header.names))):
            return False  # a title
        return not _is_label_and_value(header.names)

    def _may_be_one_number(self, header: Header, cells: Cells) -> bool:
        """A flag that names any column but the first says that there are several."""
        if len(cells) == 1 or any([*header.positions.values(), *header.only]):
            return False
        written = take_apart(cleaned(",".join(cells)))
        return written is not None and "," not in written.unit and self._is_figure(written.digits)

    def _names_currency(self, header: Header, cells: Cells) -> bool:
        written = map(take_apart, header.amount_cells(cells))
        return any(amount and amount.unit in self._currencies for amount in written)

    def _is_figure(self, cell: str) -> bool:
        return is_figure(cleaned(cell), self._currencies)

    def _is_data(self, cells: Cells) -> bool:
        return any(self._is_figure(cell) and not _is_year(cell) for cell in cells)


def _no_header(line: int, detail: str = "") -> HalfcentError:
    return HalfcentError(
        f"line {line} looks like data{detail}, and there is no header above it. Add --no-header, "
        "and name the columns by position, as in --map amount=#2. If the header is further "
        "down, name them as it does."
    )


def _is_label_and_value(names: list[str]) -> bool:
    """A statement's summary line, such as `Amount,1234.56`, is no header."""
    filled = [name for name in names if name]
    return (
        len(filled) == 2 and re.fullmatch(r"\W*[0-9][0-9' ]*[.,][0-9.,]+\W*", filled[1]) is not None
    )


class LaterHeaders:
    """Headers below the first, as where files were joined."""

    def __init__(self, header: Header, amount_places: list[int]) -> None:
        self._names = _names_in(header.names)
        self._known = set(self._names) - {""}
        self._amount_names = {at: simplified(header.names[at]) for at in amount_places}

    def is_repeat(self, line: int, cells: Cells) -> bool:
        """Any other header raises HalfcentError, since the rows below it would be misread."""
        amounts = {at: cells[at] for at in self._amount_names if at < len(cells)}
        if not self._known or any(map(self._is_data, amounts.values())):
            return False
        names = _names_in(cells)
        if names == self._names:
            return True
        names_the_amount = any(
            name and not name.isdigit() and name == simplified(amounts.get(at, ""))
            for at, name in self._amount_names.items()
        )
        if names_the_amount or len(self._known.intersection(names)) > 1:
            raise HalfcentError(f"line {line} is a header unlike the first; split the file there")
        return False

    def _is_data(self, amount: str) -> bool:
        return bool(_has_digit(amount)) and simplified(amount) not in self._known


def _names_in(cells: Cells) -> list[str]:
    """Spreadsheets add and drop empty cells at the end."""
    names = list(map(simplified, cells))
    while names and not names[-1]:
        names.pop()
    return names
