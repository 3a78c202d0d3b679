"""What `publish` and `compare` share: the file, its flags, and its bad rows and warnings."""

import io
import shutil
import sys
import tempfile
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

from halfcent.cli.output import progress, say, warnings_table
from halfcent.errors import ConfigError, offer, require_choice, shown
from halfcent.files.options import (
    FIELDS,
    METADATA_PREFIX,
    NO_SIGN,
    ONLY_IF_MAPPED,
    SIGN_FIELDS,
    FileOptions,
    RowRun,
)
from halfcent.files.source import read_row_runs
from halfcent.files.tables.columns import is_position
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import NAME_LENGTH_MAX
from halfcent.records.warning import EventWarning
from halfcent.settings.model import Settings

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_BAD_ROWS_LISTED_MAX = 1000
_WARNING_KINDS_MAX = 100
_ROWS_OF_A_KIND_LISTED_MAX = 5
_PROGRESS_ROWS = 2000


def file_options(arguments: Namespace, settings: Settings, is_published: bool) -> FileOptions:
    rulebook = settings.rulebook
    columns = _columns(arguments.map or [])
    only = _only(arguments.only or [])
    if arguments.no_header:
        _require_positions(columns, only)
    if arguments.decimal is not None and arguments.decimal not in _MARKS:
        require_choice("--decimal", arguments.decimal, ("point", "comma"))
    delimiter = {"tab": "\t", "\\t": "\t"}.get(arguments.delimiter, arguments.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '" \r\n'):
        raise ConfigError("--delimiter: use one character, such as ; or the word tab")
    id_prefix = getattr(arguments, "id_prefix", None)
    for flag, text in (("--account", arguments.account), ("--id-prefix", id_prefix)):
        if text is not None and not (0 < len(text) <= NAME_LENGTH_MAX - 20 and text.isprintable()):
            raise ConfigError(f"{flag}: use 1 to {NAME_LENGTH_MAX - 20} printable characters")
    return FileOptions(
        columns=columns,
        adapt=settings.adapt,
        currency=arguments.currency and rulebook.known_currency("--currency", arguments.currency),
        account=arguments.account,
        id_prefix=id_prefix,
        encoding=arguments.encoding,
        delimiter=delimiter,
        decimal_mark=_MARKS.get(arguments.decimal),
        date_order=arguments.date_order,
        minor_units=arguments.minor_units,
        only=only,
        has_header=not arguments.no_header,
        sheet=arguments.sheet,
        is_sent_as_read=is_published and arguments.file == "-",
        is_published=is_published,
        on_note=say,
    )


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        field, _, column = pair.partition("=")
        if not column:
            raise ConfigError(f"--map: write {shown(pair)} as FIELD=COLUMN, such as amount=Total")
        if not field.startswith(METADATA_PREFIX):
            known = (*FIELDS, *ONLY_IF_MAPPED, *SIGN_FIELDS, *PATHS, "metadata.NAME")
            if field not in known:
                remedy = offer(field, known, f"use one of: {', '.join(known)}")
                raise ConfigError(f"--map: {shown(field)} is not a field; {remedy}")
        if field in columns:
            pair_hint = "; for two columns, use --map debit=COLUMN --map credit=COLUMN"
            raise ConfigError(f"--map {field} is given twice{pair_hint * (field == 'amount')}")
        columns[field] = column
    if sides := columns.keys() & {"debit", "credit"}:
        if len(sides) == 1:
            raise ConfigError("--map: debit and credit go together; for one column, map amount")
        if "amount" in columns or columns.get("sign", NO_SIGN) != NO_SIGN:
            raise ConfigError("--map: debit and credit take the place of amount and sign")
    return columns


def _only(pairs: list[str]) -> dict[str, list[str]]:
    only: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not (column and equals):
            raise ConfigError(f"--only: write {shown(pair)} as COLUMN=VALUE, such as status=paid")
        only.setdefault(column, []).append(value)
    return only


def _require_positions(columns: dict[str, str], only: dict[str, list[str]]) -> None:
    named = [column for column in (*columns.values(), *only) if column != NO_SIGN]
    if not (columns.keys() & {"amount", "debit"} and all(map(is_position, named))):
        raise ConfigError("--no-header: name the columns by position, as in --map amount=#2")


@contextmanager
def open_input(name: str, must_seek: bool) -> Iterator[io.BufferedReader]:
    """With `must_seek`, a pipe is first copied to a temporary file."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        except OSError as error:
            raise ConfigError(f"cannot read {name}: {error.strerror}") from None
        if must_seek and not stream.seekable():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            stream = copy
        yield cast(io.BufferedReader, stream)


def rows_with_progress(
    label: str, stream: io.BufferedReader, options: FileOptions, rulebook: Rulebook
) -> Iterator[RowRun]:
    size = stream.seek(0, io.SEEK_END) if stream.seekable() else None
    count = shown_count = 0
    with progress(label) as update:
        for run in read_row_runs(stream, options, rulebook):
            yield run
            count += len(run.lines)
            if count - shown_count >= _PROGRESS_ROWS:
                shown_count = count
                update(stream.tell() if size else count, size)


class BadRows:
    def __init__(self, noun: str = "row") -> None:
        self._noun = noun
        self.count = 0
        self._first = ""

    def report(self, source: str, rejection: Rejection) -> None:
        self.count += 1
        self._first = self._first or f"{rejection.code} on {source}"
        if self.count <= _BAD_ROWS_LISTED_MAX:
            say(f"{source}: {rejection.message} [{rejection.code}]")
        elif self.count == _BAD_ROWS_LISTED_MAX + 1:
            say(f"Further bad {self._noun}s are counted, and not listed.")

    def __str__(self) -> str:
        if self.count == 1:
            return f"1 bad {self._noun} ({self._first})"
        return f"{self.count:,} bad {self._noun}s (the first: {self._first})"


class WarnedRows:
    """Lists the first rows of each kind of warning, and counts them all."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._first_sources: dict[tuple[str, str], str] = {}

    def report(self, source: str, warnings: Iterable[EventWarning]) -> None:
        for warning in warnings:
            kind = warning.code, warning.path
            if kind not in self._counts and len(self._counts) >= _WARNING_KINDS_MAX:
                kind = warning.code, "(other fields)"
            self._counts[kind] += 1
            self._first_sources.setdefault(kind, source)
            if self._counts[kind] <= _ROWS_OF_A_KIND_LISTED_MAX:
                say(f"{source}: warning: {warning}")

    def summarise(self) -> None:
        counts = self._counts.most_common()
        if kinds := [(*kind, self._first_sources[kind], count) for kind, count in counts]:
            say(f"\n{warnings_table(kinds, 'first')}")
