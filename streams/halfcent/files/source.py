"""Opening a file of transactions, and telling which form it has."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from halfcent.errors import HalfcentError
from halfcent.files.json_rows import is_filler, read_json, split_lines, split_values
from halfcent.files.options import FileOptions, Row
from halfcent.files.table import Table
from halfcent.files.text import open_text
from halfcent.settlement.rulebook import Rulebook

_FIRST_LINE_CHARACTERS_MAX = 1024 * 1024
_FILLER_LINES_MAX = 1000
_ARRAY_START = re.compile(r"\[\s*(\{|\]|$)").match


def read_rows(stream: io.BufferedReader, options: FileOptions, rulebook: Rulebook) -> Iterator[Row]:
    """Stream the rows of a file. One that can seek is read from its start, and may be read again.

    Raises HalfcentError where the file as a whole is unreadable or ambiguous.
    """
    with _text(stream, options) as text:
        head = _head(text)
        first = head[-1].strip("\ufeff").strip() if head else ""
        if not head:
            raise HalfcentError("the input is empty")
        is_open_object = first.startswith("{") and (first[-1] in "{[,:" or first.endswith("}]"))
        if _ARRAY_START(first) or is_open_object:
            start = "\n" * (len(head) - 1) + head[-1]
            yield from read_json(split_values(start, text.read), options, rulebook)
            return
        if not head[-1].endswith(("\r", "\n")):
            head[-1] += text.readline()
        if first.startswith("{"):
            yield from read_json(split_lines(chain(head, text)), options, rulebook)
            return
        table = Table(chain(head, text), options, rulebook)
        if not stream.seekable():
            yield from table.rows()
            return
        table.learn_style()
    with _text(stream, options) as text:
        again = Table(text, options, rulebook)
        again.style = table.style
        yield from again.rows()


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
