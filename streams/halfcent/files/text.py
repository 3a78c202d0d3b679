"""From a file's bytes to its text, whatever marks and encoding it has."""

import codecs
import io
import re

from halfcent.errors import ConfigError, HalfcentError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive; save or extract it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; pipe it in: zcat FILE | halfcent ... -",
    b"PAR1": "a Parquet file; export it as CSV or JSON Lines",
    b"%PDF": "a PDF; export the data as CSV",
}

has_undecoded_bytes = re.compile("[\udc80-\udcff]").search


def open_text(stream: io.BufferedReader, encoding: str | None) -> io.TextIOWrapper:
    """Bytes that the encoding cannot read stay as surrogates: they matter only in cells in use."""
    head = stream.peek(64)[:64]
    for start, advice in _NOT_TEXT.items():
        if head.startswith(start):
            raise HalfcentError(f"the file is {advice}")
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    try:
        chosen = marked or encoding or _unmarked_encoding(head)
        return io.TextIOWrapper(stream, chosen, errors="surrogateescape", newline="")
    except LookupError:
        raise ConfigError(
            f"--encoding: {shown(encoding or '')} is not known; use a name such as cp1252"
        ) from None


def as_western(text: str) -> str:
    """Read undecoded bytes as Windows-1252, losing none, where only digits and symbols count."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda match: _western_character(ord(match[0]) - 0xDC00),
        text,
    )


def unknown_code_page(line: int) -> HalfcentError:
    return HalfcentError(
        f"line {line} is not UTF-8, and the file does not say which code page it is in. "
        "Name it with --encoding, such as cp1252 (Western), cp1250 (Central European) or "
        "cp1251 (Cyrillic)."
    )


def _western_character(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)


def _unmarked_encoding(head: bytes) -> str:
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
