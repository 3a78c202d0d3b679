"""Saying why a record's bytes are not one JSON object."""

import json
import re

import msgspec

from halfcent.records.rejection import Code, Rejection, checked_amount

_BARE_NON_NUMBER = re.compile(rb'"amount"\s*:\s*([+-]?(?:NaN|Infinity))')


def is_utf8(value: bytes) -> bool:
    """The JSON decoder does not look into the strings that it skips."""
    try:
        value.decode()
    except UnicodeDecodeError:
        return False
    return True


def malformed(text: bytes, error: UnicodeDecodeError | msgspec.DecodeError) -> Rejection:
    """Raises Rejection for an amount that is written as NaN or Infinity."""
    if surrogate := _find_lone_surrogate(text):
        return lone_surrogate(surrogate)
    if isinstance(error, UnicodeDecodeError):
        problem = f"it is not UTF-8 (byte {error.start})"
    elif isinstance(error, msgspec.ValidationError):
        problem = "it is not a JSON object"
    else:
        if bare := _BARE_NON_NUMBER.search(text):
            checked_amount("amount", bare[1].decode())
        problem = f"it is not JSON ({str(error).removeprefix('JSON is malformed: ')})"
    return Rejection(Code.MALFORMED_RECORD, f"record: {problem}; publish one JSON object in UTF-8")


def lone_surrogate(character: str) -> Rejection:
    return Rejection(
        Code.MALFORMED_RECORD,
        f"record: it has a lone surrogate, U+{ord(character):04X}, which is half of a character; "
        "the sender may have cut a text in the middle of an emoji",
    )


def _find_lone_surrogate(text: bytes) -> str | None:
    """Python's own JSON reader lets one through, whether it is escaped or encoded."""
    try:
        json.dumps(json.loads(text.decode(errors="surrogatepass")), ensure_ascii=False).encode()
    except UnicodeEncodeError as error:
        return error.object[error.start]
    except (ValueError, RecursionError):
        pass
    return None
