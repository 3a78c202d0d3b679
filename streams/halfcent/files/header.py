"""Finding a table's delimiter, its header row, and the column of each field."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from halfcent.errors import HalfcentError, shown
from halfcent.files.options import FIELDS, METADATA_PREFIX, FileOptions
from halfcent.files.text import as_western

_DELIMITERS = ",;\t|"
_TITLE_LINES_MAX = 50
# A one-column file has no delimiter, and its commas belong to its numbers.
NO_DELIMITER = "\x1f"


class Header(NamedTuple):
    delimiter: str
    line: int
    names: list[str]
    positions: dict[str, int]


def simplified(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b\"']+", "", as_western(name)).casefold()


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def find_header(lines: Iterator[str], options: FileOptions, has_currency: bool) -> Header:
    """Consume lines up to the header, which is the first that names the required columns."""
    required = ["amount", *options.columns]
    if not has_currency:
        required.append("currency")
    if options.id_for_line(0) is None:
        required.append("id")
    best: tuple[tuple[int, int], list[str], list[str]] = ((-1, 0), [], required)
    for number, line in enumerate(islice(lines, _TITLE_LINES_MAX), 1):
        for delimiter in options.delimiter or _DELIMITERS:
            names = [name.strip() for name in split_line(line, delimiter)]
            positions = _positions(names, options)
            absent = [field for field in dict.fromkeys(required) if field not in positions]
            if not absent and not _is_label_and_value(names):
                _check_unique(names, positions, number, options)
                is_lone = len(names) == 1 and not options.delimiter
                return Header(NO_DELIMITER if is_lone else delimiter, number, names, positions)
            # Where no line will do, the error lists the likeliest header: the first wide one.
            if (rank := (len(positions), min(len([*filter(None, names)]), 3))) > best[0]:
                best = rank, names, absent or required
    raise _missing_columns(best[1], best[2], options)


def _positions(names: list[str], options: FileOptions) -> dict[str, int]:
    simple = list(map(simplified, names))
    wanted = {field: field for field in FIELDS}
    for name in map(as_western, names):
        if name.lower().startswith(METADATA_PREFIX):
            # A key keeps its case, unless the whole header has been given another.
            wanted[name if name.startswith(METADATA_PREFIX) else name.lower()] = name
    positions = {}
    for field, column in (wanted | dict(options.columns)).items():
        if column in names:
            positions[field] = names.index(column)
        elif simplified(column) in simple:
            positions[field] = simple.index(simplified(column))
    return positions


def _is_label_and_value(names: list[str]) -> bool:
    """A statement's summary line, such as `Amount,1234.56`, is no header."""
    filled = [name for name in names if name]
    return (
        len(filled) == 2 and re.fullmatch(r"\W*[0-9][0-9' ]*[.,][0-9.,]+\W*", filled[1]) is not None
    )


def _check_unique(
    names: list[str], positions: dict[str, int], line: int, options: FileOptions
) -> None:
    simple = list(map(simplified, names))
    for field, position in positions.items():
        rivals = names if options.columns.get(field) in names else simple
        if rivals.count(rivals[position]) > 1:
            raise HalfcentError(
                f"line {line}: two columns are named {shown(names[position])}; rename one"
            )
    if "metadata" in positions and any(field.startswith(METADATA_PREFIX) for field in positions):
        raise HalfcentError(
            f"line {line}: use a metadata column or metadata.NAME columns, not both"
        )


def _missing_columns(names: list[str], absent: list[str], options: FileOptions) -> HalfcentError:
    field = absent[0]
    found = ", ".join(shown(as_western(name)) for name in names if name) or "none"
    other = {
        "currency": ", or give every row one with --currency",
        "id": ", or number the rows with --id-prefix",
    }.get(field, "")
    return HalfcentError(
        f"there is no {shown(options.columns.get(field, field))} column. The columns found are: "
        f"{found}. Name the right one with --map {field}=COLUMN{other}."
    )
