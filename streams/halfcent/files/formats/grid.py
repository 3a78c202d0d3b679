"""Rows of cells, whichever format holds them."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple, Protocol, Self

from halfcent.errors import ConfigError, how_to_install
from halfcent.files.encodings import escaped
from halfcent.files.options import AMOUNT_FIELDS
from halfcent.records.rejection import Code, Rejection

# A one-column file has no delimiter, and its commas belong to its numbers.
NO_DELIMITER = "\x1f"
# A float holds every whole number of up to 15 digits, which is all that a spreadsheet keeps.
_WHOLE_FLOAT_MAX = 10**15
_EXCEL_TEXT = re.compile(r'="(.*)"').fullmatch

Cells = list[str]


class Number(str):
    """A cell that its file stores as a number, so that its point is a decimal point."""


class ErrorCell(str):
    """A spreadsheet's cell that has no value to give. As text it is empty."""

    holds: str

    def __new__(cls, holds: str) -> Self:
        cell = super().__new__(cls)
        cell.holds = holds
        return cell

    def rejection(self, field: str, code: Code = Code.INVALID_FIELD) -> Rejection:
        return Rejection(code, f"{field}: its cell holds {self.holds}; correct it in the sheet")


class EmptyOrError(str):
    """An empty cell, in a format whose errors are read as empty too."""


class Header(NamedTuple):
    delimiter: str
    line: int
    """The rows come after this line. It is 0 where there is no header."""
    names: list[str]
    positions: dict[str, int]
    only: Mapping[int, frozenset[str]]
    """The values that pass, for each column that --only names."""

    def called(self, position: int) -> str:
        """What to write in a flag for this column."""
        name = self.names[position]
        is_usable = name and name.isprintable() and self.names.count(name) == 1
        return name if is_usable else f"#{position + 1}"

    def amount_cells(self, cells: Cells) -> Cells:
        places = (at for field, at in self.positions.items() if field in AMOUNT_FIELDS)
        return [cells[at] for at in places if at < len(cells)]


class Grid(Protocol):
    """Text can be read once: first some of `first_lines`, if need be, and then `records`."""

    form: str

    def first_lines(self) -> Iterator[tuple[int, dict[str, Cells]]]:
        """Give each line's number, and its cells under each delimiter that the file may have."""

    def records(self, header: Header) -> Iterator[tuple[int, Cells]]:
        """Give the rows below the header that are not empty."""

    def trusts_points(self, header: Header) -> bool:
        """Whether the text 1.234 is a plain decimal, with nothing else to go by."""


def cleaned(cell: str) -> str:
    """Take off padding, and the `="..."` that keeps a spreadsheet from reading a number."""
    cell = escaped(cell).strip().strip("\ufeff\u200b")
    return match[1] if (match := _EXCEL_TEXT(cell)) else cell


def float_cell(shortest: str) -> Number:
    """Take the shortest decimal that gives a float back, as `repr` writes it."""
    number = Decimal(shortest)
    if number.is_finite() and number.copy_abs() >= _WHOLE_FLOAT_MAX:
        return Number(f"{number:E}")  # so that an id which has lost digits looks it
    return Number(f"{number:f}".removesuffix(".0"))


def missing_extra(form: str) -> ConfigError:
    return ConfigError(
        f"the file is {form}. Export the data as CSV, or add the extra `files`: "
        + how_to_install("files")
    )
