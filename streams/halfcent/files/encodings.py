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
    b"%PDF": "a PDF; export the data as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in: zstdcat FILE | halfcent ... -",
    b"\xfd7zXZ": "compressed with xz; pipe it in: xzcat FILE | halfcent ... -",
}
_EXCEL_TEXT = re.compile(r'="(.*)"').fullmatch

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "big5", "cp932", "cp949", "cp1253", "cp1254")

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


def cleaned(cell: str) -> str:
    cell = as_western(cell).strip().strip("\ufeff\u200b")
    return match[1] if (match := _EXCEL_TEXT(cell)) else cell


def code_page_showing(wanted: str, texts: list[str]) -> str | None:
    """Find a code page in which texts that failed as UTF-8 hold the wanted one."""
    data = "\n".join(texts).encode(errors="surrogateescape")
    return next((name for name in CODE_PAGES if wanted in data.decode(name, "replace")), None)


def unknown_code_page(line: int) -> HalfcentError:
    return HalfcentError(
        f"line {line} is not UTF-8, and the file does not say which code page it is in. "
        "Name it with --encoding, such as cp1252 (Western), cp1250 (Central European), "
        "cp1251 (Cyrillic) or gb18030 (Chinese)."
    )


def _western_character(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)


def _unmarked_encoding(head: bytes) -> str:
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
