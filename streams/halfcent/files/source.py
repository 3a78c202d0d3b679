"""Opening a file of transactions, and telling which form it has."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from halfcent.errors import HalfcentError
from halfcent.files.json_rows import read_json
from halfcent.files.json_text import is_filler, split_lines, split_values
from halfcent.files.options import FileOptions, Row
from halfcent.files.table import Table
from halfcent.files.text import open_text
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping

_FIRST_LINE_CHARACTERS_MAX = 1024 * 1024
_FILLER_LINES_MAX = 1000
_ARRAY_START = re.compile(r"\[\s*(\{|\]|$)").match


def read_rows(stream: io.BufferedReader, options: FileOptions, rulebook: Rulebook) -> Iterator[Row]:
    """Stream the rows of a file. One that can seek is read from its start, and may be read again.

    Raises HalfcentError where the file as a whole is unreadable or ambiguous.
    """
    with _text(stream, options) as text:
        head = _head(text)
        if not head:
            raise HalfcentError("the input is empty")
        if (values := _json_values(head, text, stream.seekable())) is not None:
            yield from read_json(values, options, rulebook)
            return
        if rulebook.terms.input != InputMapping():
            options.on_note("[input] is for JSON, and does not apply: amounts are read as they are")
        table = Table(chain(head, text), options, rulebook, is_stream=not stream.seekable())
        if not stream.seekable():
            yield from table.rows()
            return
        table.learn_style()
    with _text(stream, options) as text:
        again = Table(text, options, rulebook)
        again.style = table.style
        yield from again.rows()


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
def _text(stream: io.BufferedReader, options: FileOptions) -> Iterator[io.TextIOWrapper]:
    if stream.seekable():
        stream.seek(0)
    text = open_text(stream, options.encoding)
    try:
        yield text
    except UnicodeError as error:
        raise HalfcentError(
            f"the file is not valid {text.encoding} ({error}); name its encoding with --encoding"
        ) from None
    finally:
        if not stream.closed:
            text.detach()
