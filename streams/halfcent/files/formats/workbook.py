"""The cells of one sheet of a spreadsheet. The format does not allow streaming."""

from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING, BinaryIO
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile, is_zipfile

from halfcent.errors import HalfcentError, shown
from halfcent.files.amounts.notation import is_figure
from halfcent.files.formats.grid import (
    NO_DELIMITER,
    Cells,
    EmptyOrError,
    ErrorCell,
    Header,
    cleaned,
    float_cell,
    missing_extra,
)
from halfcent.money.currencies import DECIMALS

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_BOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


class Sheet:
    def __init__(self, stream: BinaryIO, name: str | None, on_note: Callable[[str], None]) -> None:
        sheet = _choose_sheet(stream, name)
        self.form = f"sheet {shown(sheet.name)}"
        # With its empty margins, so that lines and #N are the rows and columns on the screen.
        self._rows = sheet.to_python(skip_empty_area=False)
        try:
            errors = _error_cells(stream, sheet.name)
        except (BadZipFile, ElementTree.ParseError, KeyError, ValueError) as error:
            raise _unreadable(error) from None
        if errors is None:
            on_note("Only in xlsx can an error such as #N/A be told from an empty cell.")
            self._rows = [[EmptyOrError() if v == "" else v for v in row] for row in self._rows]
        for (row, column), cell in (errors or {}).items():
            self._rows += [[] for _ in range(row + 1 - len(self._rows))]
            self._rows[row] += [""] * (column + 1 - len(self._rows[row]))
            self._rows[row][column] = cell

    def first_lines(self) -> Iterator[tuple[int, dict[str, Cells]]]:
        return ((line, {NO_DELIMITER: cells}) for line, cells in self._lines())

    def records(self, header: Header) -> Iterator[tuple[int, Cells]]:
        used = {*header.positions.values(), *header.only}
        for line, cells in self._lines():
            errors = (at for at, cell in enumerate(cells) if isinstance(cell, ErrorCell))
            if line > header.line and ("".join(cells).strip() or not used.isdisjoint(errors)):
                yield line, cells

    def trusts_points(self, header: Header) -> bool:
        return False  # a figure kept as text is often one that the spreadsheet could not read

    def _lines(self) -> Iterator[tuple[int, Cells]]:
        return enumerate((list(map(_cell, row)) for row in self._rows), 1)


def _choose_sheet(stream: BinaryIO, name: str | None) -> "CalamineSheet":
    """Give the named sheet, or else the one visible sheet with data."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
    except ModuleNotFoundError:
        raise missing_extra("an Excel workbook or a zip archive") from None
    try:
        book = CalamineWorkbook.from_filelike(stream)
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        wanted = visible if name is None else [n for n in book.sheet_names if n == name]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, wanted) if sheet.start]
    except CalamineError as error:
        raise _unreadable(error) from None
    if len(sheets) > 1:  # a sheet of notes holds no amount
        sheets = [sheet for sheet in sheets if _has_figures(sheet.to_python())] or sheets
    if len(sheets) == 1:
        return sheets[0]
    which = "no sheet" if name is None else f"no sheet {shown(name)}"
    names = [sheet.name for sheet in sheets] or book.sheet_names
    raise HalfcentError(
        f"the workbook has {'several sheets' if sheets else which} with data. Name one "
        f"with --sheet: {', '.join(map(shown, names))}."
    )


def _unreadable(error: Exception) -> HalfcentError:
    return HalfcentError(
        f"the file cannot be read as an Excel workbook ({error}). If it is a zip archive, "
        "extract it; if it has a password, save it without."
    )


def _has_figures(rows: Iterable[Iterable[object]]) -> bool:
    return any(is_figure(cleaned(_cell(value)), DECIMALS) for row in rows for value in row)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    return float_cell(repr(value)) if isinstance(value, int | float) else str(value)


def _error_cells(stream: BinaryIO, sheet: str) -> dict[tuple[int, int], ErrorCell] | None:
    """Give the cells that have no value to give, which python-calamine reads as empty.

    They are by row and column, from 0. The result is None if the workbook is not xlsx.
    """
    if not is_zipfile(stream):
        return None
    with ZipFile(stream) as archive:
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if _BOOK not in parts:
            return None
        book, relations = (
            ElementTree.fromstring(archive.read(parts[name])) for name in (_BOOK, _RELATIONS)
        )
        entries = {entry.get("name"): entry for entry in book.iterfind("{*}sheets/{*}sheet")}
        attributes = {_local(name): value for name, value in entries[sheet].items()}
        targets = {entry.get("Id"): entry.get("Target", "") for entry in relations}
        path = "xl/" + targets[attributes["id"]].lower().removeprefix("/").removeprefix("xl/")
        with archive.open(parts[path]) as content:
            return dict(_errors_in(content))


def _errors_in(content: IO[bytes]) -> Iterator[tuple[tuple[int, int], ErrorCell]]:
    line = 0
    for _, row in ElementTree.iterparse(content):
        if _local(row.tag) != "row":
            continue
        namespace = row.tag.removesuffix("row")
        # A row or a cell that does not say where it is follows the one before.
        line, column = int(row.get("r", line + 1)), 0
        for cell in row:
            column = _column_of(cell.get("r", "")) or column + 1
            kind, value = cell.get("t", "n"), cell.findtext(namespace + "v")
            # Text may be empty, as that of =IF(A1, 5, "") is.
            is_saved = value or kind == "inlineStr" or (kind, value) == ("str", "")
            if kind == "e":
                yield (line - 1, column - 1), ErrorCell(f"the error {shown(value or '')}")
            elif not is_saved and cell.find(namespace + "f") is not None:
                yield (line - 1, column - 1), ErrorCell("a formula with no saved value")
        row.clear()


def _column_of(reference: str) -> int:
    """Give 28 for AB7."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number


def _local(name: str) -> str:
    return name.rpartition("}")[2]
