"""Splitting JSON Lines, a JSON array, or objects written one after another, into values."""

import json
import re
from collections.abc import Callable, Iterator

from halfcent.errors import HalfcentError
from halfcent.records.transaction import RECORD_BYTES_MAX

_MARKDOWN_FENCE = re.compile(r"`{3,} ?[\w-]*")
_BETWEEN_VALUES = re.compile(rf"(?:[\s,\[\]\ufeff\x1a]+|{_MARKDOWN_FENCE.pattern})*")
_READ_CHARACTERS = 64 * 1024
_VALUE_CHARACTERS_MAX = 8 * RECORD_BYTES_MAX
_PADDING = " \t\r\n\xa0\ufeff\x1a\0"

# Used only to find where a value ends.
_skip_value = json.JSONDecoder(parse_float=str, parse_int=str, strict=False).raw_decode


def is_filler(line: str) -> bool:
    """Whether the line is blank, a comment, or a Markdown fence."""
    text = line.strip(_PADDING)
    return not text or text.startswith(("//", "#")) or bool(_MARKDOWN_FENCE.fullmatch(text))


def split_lines(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, 1):
        if not is_filler(line):
            yield number, line.strip(_PADDING).removesuffix(",")


def split_values(start: str, read: Callable[[int], str]) -> Iterator[tuple[int, str]]:
    """Yield each value with the line it starts on, holding only a little of the text at a time."""
    buffer, position, line, depth = start, 0, 1, 0
    while True:
        gap = _BETWEEN_VALUES.match(buffer, position)
        assert gap is not None
        line, position = line + _line_ends(gap[0]), gap.end()
        depth += gap[0].count("[") - gap[0].count("]")
        try:
            end = _skip_value(buffer, position)[1]
        except (ValueError, RecursionError) as error:
            more = read(_READ_CHARACTERS) if len(buffer) - position < _VALUE_CHARACTERS_MAX else ""
            if more:
                buffer, position = buffer[position:] + more, 0
                continue
            if position == len(buffer) and not depth:
                return
            cause = getattr(error, "msg", "too deep") if position < len(buffer) else "cut short"
            raise HalfcentError(
                f"line {line}: the JSON cannot be read from here ({cause})"
            ) from None
        yield line, buffer[position:end]
        line, position = line + _line_ends(buffer[position:end]), end


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")
