"""The cells of an xlsx sheet that have no value to give. python-calamine reads them as empty."""

from collections.abc import Iterator
from typing import IO, BinaryIO
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

from halfcent.errors import shown
from halfcent.files.formats.grid import ErrorCell

_BOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


def error_cells(stream: BinaryIO, sheet: str) -> dict[tuple[int, int], ErrorCell] | None:
    """Give them by row and column, from 0. None if the workbook is not xlsx."""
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
