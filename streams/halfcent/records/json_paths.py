"""Reaching into JSON by dotted path, without reading any number."""

import msgspec
from msgspec import Raw

Members = dict[str, Raw]

decode_members = msgspec.json.Decoder(Members).decode
_decode_items = msgspec.json.Decoder(list[Raw]).decode
_decode_string = msgspec.json.Decoder(str).decode


def members_of(value: bytes | Raw | None) -> Members:
    """Give an object's members, or an array's items by position. Anything else has none."""
    opening = b"" if value is None else bytes(memoryview(value)[:1])
    if value is None or opening not in (b"{", b"["):
        return {}
    if opening == b"{":
        return decode_members(value)
    return {str(position): item for position, item in enumerate(_decode_items(value))}


def find(members: Members, path: str) -> bytes | None:
    """Give the JSON at a path, or None if it is absent or null. A name may itself hold dots."""
    if path in members:
        value = bytes(members[path])
        return None if value == b"null" else value
    dot = path.find(".")
    while dot >= 0:
        if path[:dot] in members:
            return find(members_of(members[path[:dot]]), path[dot + 1 :])
        dot = path.find(".", dot + 1)
    return None


def text_of(value: bytes) -> str:
    """Give a string's content, or any other value as it is written."""
    return _decode_string(value) if value.startswith(b'"') else value.decode()
