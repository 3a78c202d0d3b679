"""Which column of a header each field is in, and what to say when one is not there."""

import re
import shlex

from halfcent.errors import HalfcentError, offer, shown
from halfcent.files.encodings import escaped, unreadable
from halfcent.files.options import FIELDS, METADATA_PREFIX, NO_SIGN, REFUND_FIELDS, FileOptions

is_position = re.compile(r"#[1-9][0-9]{0,5}").fullmatch


def simplified(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b\"']+", "", escaped(name)).casefold()


def flag(field: str, column: str) -> str:
    """Write a --map that can be pasted into a shell."""
    is_bare = re.fullmatch(r"#?\w+", column)
    return f"--map {field}={column if is_bare else shlex.quote(column)}"


def locate(column: str, names: list[str]) -> int | None:
    if column in names:
        return names.index(column)
    simple = list(map(simplified, names))
    if simplified(column) in simple:
        return simple.index(simplified(column))
    if is_position(column) and int(column[1:]) <= len(names):
        return int(column[1:]) - 1
    return None


def wanted_columns(options: FileOptions) -> dict[str, str]:
    return {f: c for f, c in options.columns.items() if (f, c) != ("sign", NO_SIGN)}


def positions_in(names: list[str], options: FileOptions) -> dict[str, int]:
    wanted = {field: field for field in (*FIELDS, *REFUND_FIELDS)}
    if "debit" in options.columns:
        del wanted["amount"]
    for name in map(escaped, names):
        if name.lower().startswith(METADATA_PREFIX):
            # A key keeps its case, unless the whole header has been given another.
            wanted[name if name.startswith(METADATA_PREFIX) else name.lower()] = name
    found = {f: locate(column, names) for f, column in (wanted | wanted_columns(options)).items()}
    return {field: position for field, position in found.items() if position is not None}


def _check_names_are_unique(
    names: list[str], positions: dict[str, int], options: FileOptions
) -> None:
    simple = list(map(simplified, names))
    asked = [(f"--map {f}=#{{}}", options.columns.get(f, names[at])) for f, at in positions.items()]
    for advice, column in [*asked, *(("--only '#{}=VALUE'", column) for column in options.only)]:
        is_exact = column in names and column in (*options.columns.values(), *options.only)
        candidates, name = (names, column) if is_exact else (simple, simplified(column))
        if len(places := [n for n, other in enumerate(candidates, 1) if other == name]) > 1:
            choices = " or ".join(advice.replace("#{}", f"#{place}") for place in places)
            raise HalfcentError(f"two columns are named {shown(column)}; choose with {choices}")


def check_columns(names: list[str], positions: dict[str, int], options: FileOptions) -> None:
    _check_names_are_unique(names, positions, options)
    if "metadata" in positions and any(field.startswith(METADATA_PREFIX) for field in positions):
        raise HalfcentError("use a metadata column or metadata.NAME columns, not both")
    if "debit" in positions and positions["debit"] == positions["credit"]:
        raise HalfcentError(
            "debit and credit are the same column; if it holds marks, use --map sign=COLUMN"
        )


def missing_column(
    names: list[str], field: str | None, column: str, options: FileOptions
) -> HalfcentError:
    """`field` is None for a column that --only names."""
    is_garbled = options.may_be_misread("".join(names))
    if is_garbled and not column.isascii():
        return unreadable(f"there is no {shown(column)} column, but the header", "".join(names))
    found = ", ".join(shown(escaped(name)) for name in names if name) or "none"
    # A column that holds another field is no candidate, however alike: account is not amount.
    candidates = [escaped(name) for name in names if simplified(name) not in {*FIELDS} - {field}]
    hint = offer(column, candidates, f"the columns found are: {found}.")
    other = {
        "currency": ", or give every row one with --currency",
        "id": ", or number the rows with --id-prefix",
        "amount": ", or a pair with --map debit=COLUMN --map credit=COLUMN",
    }.get(field or "", "")
    advice = f"--map {field}=COLUMN" if field else "--only COLUMN=VALUE"
    garbled = " The header is not UTF-8: if these names look wrong, add --encoding."
    return HalfcentError(
        f"there is no {shown(column)} column; {hint} "
        f"Name the right one with {advice}{other}.{garbled if is_garbled else ''}"
    )
