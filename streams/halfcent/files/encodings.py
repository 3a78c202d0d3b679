"""Which encoding a file is read in, and what becomes of text that is then in doubt.

What cannot be decoded stays in the text as a surrogate, and stops nothing unless it is in use.
"""

import re
from functools import partial

import chardet

from halfcent.errors import HalfcentError

# A few accents cannot tell one code page from another, so this one stands in for them all. Digits
# and delimiters are the same in each.
ASSUMED_CODE_PAGE = "cp1252"
SAMPLE_BYTES = 1024 * 1024

_WITH_BYTE_ORDER_MARK = ("utf-8-sig", "utf-16", "utf-32")
_WITHOUT_MARK = ("utf-8", "utf-16-le", "utf-16-be", ASSUMED_CODE_PAGE)
_detect = partial(
    chardet.detect,
    max_bytes=SAMPLE_BYTES,
    include_encodings=("ascii", *_WITH_BYTE_ORDER_MARK, *_WITHOUT_MARK),
    compat_names=False,
)
_SURROGATE = re.compile("[\ud800-\udfff]")

has_undecoded_bytes = _SURROGATE.search
_find_lone_surrogate = re.compile("[\ud800-\udc7f\udd00-\udfff]").search  # the rest are bytes


def encoding_of(sample: bytes, named: str | None) -> str:
    """A byte-order mark outranks the name that the user gave. ASCII is the start of UTF-8."""
    # Shown more than the mark, chardet would disregard it for one damaged character.
    if (marked := _detect(sample[:4])["encoding"]) in _WITH_BYTE_ORDER_MARK:
        return marked
    if named:
        return named
    found = _detect(sample.rstrip(b"\0\x1a"))["encoding"]  # padding would make it look binary
    return found if found in _WITHOUT_MARK else "utf-8"


def escaped(text: str) -> str:
    """Write each undecoded byte as a URL would, so that names which differ still do: caf%E9."""
    return _SURROGATE.sub(lambda found: f"%{ord(found[0]) & 0xFF:02X}", text)


def describe_surrogate(surrogate: str) -> str:
    return f"a lone surrogate, U+{ord(surrogate):04X}, which is half of a character; remove it"


def unreadable(place: str, text: str) -> HalfcentError:
    if found := _find_lone_surrogate(text):
        return HalfcentError(f"{place} has {describe_surrogate(found[0])}")
    return HalfcentError(
        f"{place} cannot be read for certain: the file is not all UTF-8, and does not say which "
        "code page it is in. Name it with --encoding, such as cp1252 (Western), cp1250 (Central "
        "European), cp1251 (Cyrillic) or gb18030 (Chinese)."
    )
