"""Opening a file of transactions, and telling which form it has."""

import gzip
import io
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, islice, starmap
from typing import cast

from halfcent.errors import ConfigError, HalfcentError, shown
from halfcent.files.encodings import ASSUMED_CODE_PAGE, SAMPLE_BYTES, encoding_of
from halfcent.files.formats.delimited import Delimited
from halfcent.files.formats.grid import Grid
from halfcent.files.formats.json_values import is_filler, split_lines, split_values
from halfcent.files.formats.parquet import Parquet
from halfcent.files.formats.workbook import Sheet
from halfcent.files.json_rows import read_json
from halfcent.files.options import FileOptions, RowRun
from halfcent.files.proposal import SAMPLE_EVENTS, Proposal, propose_for_json, propose_for_table
from halfcent.files.tables.table import Table
from halfcent.policies.rulebook import Rulebook

_FIRST_LINE_CHARACTERS_MAX = 1024 * 1024
_FILLER_LINES_MAX = 1000
_ARRAY_START = re.compile(r"\[\s*(\{|\]|$)").match
_is_wide = re.compile("utf-(16|32)").match
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1\x15"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_TEXT = {
    b"%PDF": "a PDF; export the data as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in: zstdcat FILE | halfcent ... -",
    b"\xfd7zXZ": "compressed with xz; pipe it in: xzcat FILE | halfcent ... -",
}


def read_row_runs(
    stream: io.BufferedReader, options: FileOptions, rulebook: Rulebook
) -> Iterator[RowRun]:
    """Stream the rows of a file. One that can seek is read from its start, and may be read again.

    Raises HalfcentError where the file as a whole is unreadable or ambiguous.
    """
    with _unpacked(stream) as data:
        start = data.peek(len(_PARQUET))
        if options.sheet is not None and not start.startswith(_WORKBOOKS):
            raise ConfigError("--sheet: the file is not a workbook; leave the flag out")
        if start.startswith((_PARQUET, *_WORKBOOKS)):
            with _typed_grid(data, data is stream and stream.seekable(), options) as typed:
                table = Table(typed, options, rulebook)
                table.survey(typed)
                yield from table.rows(typed)
            return
        encoding = encoding_of(_start_of_text(data, stream.seekable()), options.encoding)
        if encoding == ASSUMED_CODE_PAGE and not options.encoding:
            options = replace(options, is_code_page_assumed=True)
            options.on_note(f"The file is not UTF-8, so {encoding} is assumed: see --encoding.")
        elif _is_wide(encoding):  # there is no doubt, so text must be exact as if it were named
            options = replace(options, encoding=encoding)
        with _text(data, encoding) as text:
            head = _head(text)
            if not head:
                raise HalfcentError("the input is empty")
            if (values := _json_values(head, text, stream.seekable())) is not None:
                yield from _read_json(values, options, rulebook)
                return
            grid = Delimited(chain(head, text), options.delimiter, not stream.seekable())
            table = Table(grid, options, rulebook)
            if not stream.seekable():
                yield from table.rows(grid)
                return
            table.survey(grid)
    with _unpacked(stream) as data, _text(data, encoding) as text:
        again = Delimited(text, options.delimiter, is_stream=False)
        yield from table.rows(again)


def propose(stream: io.BufferedReader) -> Proposal:
    """Say where the fields seem to be, going by the start of a file that can seek."""
    options = FileOptions()
    with _unpacked(stream) as data:
        if data.peek(len(_PARQUET)).startswith((_PARQUET, *_WORKBOOKS)):
            with _typed_grid(data, data is stream, options) as grid:
                return propose_for_table(grid)
        with _text(data, encoding_of(_start_of_text(data, is_file=True), None)) as text:
            if not (head := _head(text)):
                raise HalfcentError("the input is empty")
            if (values := _json_values(head, text, is_file=True)) is not None:
                return propose_for_json([value for _, value in islice(values, SAMPLE_EVENTS)])
            return propose_for_table(Delimited(chain(head, text), None, is_stream=False))


@contextmanager
def _typed_grid(data: io.BufferedReader, can_seek: bool, options: FileOptions) -> Iterator[Grid]:
    """Both formats have their index at the end, so a pipe is copied to a file first."""
    is_parquet = data.peek(len(_PARQUET)).startswith(_PARQUET)
    with ExitStack() as stack:
        if not can_seek:
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(data, copy)
            copy.seek(0)
            data = cast(io.BufferedReader, copy)
        yield Parquet(data) if is_parquet else Sheet(data, options.sheet, options.on_note)


def _read_json(
    values: Iterator[tuple[int, str]], options: FileOptions, rulebook: Rulebook
) -> Iterator[RowRun]:
    if not options.has_header:
        raise ConfigError("--no-header: that is for tables, and the file is JSON")
    return starmap(RowRun.of, read_json(values, options, rulebook))


def _json_values(
    head: list[str], text: io.TextIOWrapper, is_file: bool
) -> Iterator[tuple[int, str]] | None:
    """Give None for a table. Completes the last line of `head`, if lines are what is read."""
    skipped, first = len(head) - 1, head[-1].strip("\ufeff").strip()
    spans_lines = _ARRAY_START(first) is not None
    if not spans_lines and not head[-1].endswith(("\r", "\n")):
        head[-1] += text.readline()
    if first.startswith("{") and not head[-1].rstrip(", \t\r\n").endswith("}"):
        # Either an object laid out over lines, or JSON Lines whose first line is damaged.
        head.append(text.readline())
        spans_lines = not head[-1].startswith("{")
    if spans_lines:
        start = "\n" * skipped + "".join(head[skipped:])
        return split_values(start, text.read if is_file else text.readline)
    return split_lines(chain(head, text)) if first.startswith("{") else None


def _head(text: io.TextIOWrapper) -> list[str]:
    """Read up to the first line with content, and only part of it if it is a whole array."""
    head: list[str] = []
    while len(head) < _FILLER_LINES_MAX and (line := text.readline(_FIRST_LINE_CHARACTERS_MAX)):
        head.append(line)
        if not is_filler(line):
            break
    return head


@contextmanager
def _unpacked(stream: io.BufferedReader) -> Iterator[io.BufferedReader]:
    if stream.seekable():
        stream.seek(0)
    if not stream.peek(len(_GZIP)).startswith(_GZIP):
        yield stream
        return
    try:
        with gzip.GzipFile(fileobj=stream, mode="rb") as data:
            yield cast(io.BufferedReader, data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise HalfcentError(
            f"the gzip file is damaged or cut short ({error}); fetch it again"
        ) from None


def _start_of_text(data: io.BufferedReader, is_file: bool) -> bytes:
    """Give the first bytes and leave them unread. Of a pipe, give only those that have come."""
    start = data.read(SAMPLE_BYTES) if is_file else data.peek(SAMPLE_BYTES)
    if is_file:
        data.seek(0)
    for signature, advice in _NOT_TEXT.items():
        if start.startswith(signature):
            raise HalfcentError(f"the file is {advice}")
    return start


@contextmanager
def _text(stream: io.BufferedReader, encoding: str) -> Iterator[io.TextIOWrapper]:
    errors = "surrogatepass" if _is_wide(encoding) else "surrogateescape"
    try:
        text = io.TextIOWrapper(stream, encoding, errors, newline="")
    except LookupError:
        raise ConfigError(
            f"--encoding: {shown(encoding)} is not known; use a name such as cp1252"
        ) from None
    try:
        yield text
    except UnicodeError as error:
        raise HalfcentError(
            f"the file is not valid {text.encoding} ({error}); name its encoding with --encoding"
        ) from None
    finally:
        if not stream.closed:
            text.detach()
