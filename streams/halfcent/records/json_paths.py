"""Reaching into JSON by dotted path, without reading any number."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from typing import Any

import msgspec
from msgspec import Raw, Struct

from halfcent.columns import distinct, translated

Members = dict[str, Raw]

decode_members = msgspec.json.Decoder(Members).decode
_decode_items = msgspec.json.Decoder(list[Raw]).decode
_decode_string = msgspec.json.Decoder(str).decode


class Located(Struct, frozen=True, gc=False):
    """A value, which may be `null`, and the way to it."""

    value: bytes
    names: tuple[str, ...]
    siblings: Members
    items_passed: int = 1
    """The length of the longest array on the way."""
    strings_entered: int = 0
    """How many strings of JSON the way goes into."""


def members_of(value: bytes | Raw | None) -> Members:
    """Give an object's members, or an array's items by position. Anything else has none."""
    opening = b"" if value is None else bytes(memoryview(value)[:1])
    if value is None or opening not in (b"{", b"["):
        return {}
    if opening == b"{":
        return decode_members(value)
    return {str(position): item for position, item in enumerate(_decode_items(value))}


def unquoted(value: bytes) -> bytes:
    """Give the object or array that a string holds as text, or else the value as it is."""
    if value.startswith(b'"'):
        text = _decode_string(value).strip().encode()
        if text.startswith((b"{", b"[")):
            try:
                members_of(text)
            except msgspec.DecodeError:
                return value
            return text
    return value


def locate(members: Members, path: str, enters_strings: bool = True) -> Located | None:
    """Follow a path. A name may itself hold dots."""
    names: tuple[str, ...] = ()
    items_passed, strings_entered = 1, 0
    while path not in members:
        dot = path.find(".")
        while dot >= 0 and path[:dot] not in members:
            dot = path.find(".", dot + 1)
        if dot < 0:
            return None
        written = bytes(members[path[:dot]])
        value = unquoted(written) if enters_strings else written
        members, names, path = members_of(value), (*names, path[:dot]), path[dot + 1 :]
        strings_entered += value is not written
        if value.startswith(b"["):
            items_passed = max(items_passed, len(members))
    return Located(bytes(members[path]), (*names, path), members, items_passed, strings_entered)


def find(members: Members, path: str) -> bytes | None:
    """Give the JSON at a path outside any string, or None if it is absent or null."""
    located = locate(members, path, enters_strings=False)
    return None if located is None or located.value == b"null" else located.value


def texts_at(values: Sequence[Raw], path: str) -> list[str | None]:
    """Give the text of what `find` finds in each value."""
    if path.isidentifier():
        with suppress(msgspec.DecodeError):  # mostly, each is an object with text or nothing there
            texts_or_none = map(_member_decoder((path,), str | None), values)
            return [holder and holder.member_0 for holder in texts_or_none]
    found = found_at(values, path)
    texts = {value: text_of(value) for value in set(found) - {b"null"}}
    return list(map(texts.get, found))


def found_at(values: Sequence[Raw] | Sequence[bytes], path: str) -> list[bytes]:
    """Give what `find` finds in each value, or else `null`."""
    is_by_names = all(map(str.isidentifier, path.split(".")))
    holders = _narrowed(values, path) if is_by_names else list(map(bytes, values))
    found = {holder: find(members_of(holder), path) or b"null" for holder in distinct(holders)}
    return translated(holders, found)


def _narrowed(values: Sequence[Raw] | Sequence[bytes], path: str) -> list[bytes]:
    """Keep only the members where the path may begin. Few of the values then differ."""
    first_names = tuple(accumulate(path.split("."), "{}.{}".format))
    holders: list[Any] = []
    decoded = map(_member_decoder(first_names, Raw), values)
    while len(holders) < len(values):
        try:
            holders.extend(decoded)
        except msgspec.DecodeError:  # that value is no object
            holders.append(None)
    return list(map(msgspec.json.encode, holders))


@cache
def _member_decoder(names: tuple[str, ...], kind: Any) -> Callable[[Raw | bytes], Any]:
    """Skips the other members, which is quicker than listing them."""
    absent = msgspec.UNSET if kind is Raw else None
    fields = [
        (f"member_{number}", kind, msgspec.field(default=absent, name=name))
        for number, name in enumerate(names)
    ]
    return msgspec.json.Decoder(msgspec.defstruct("Members", fields, gc=False) | None).decode


def text_of(value: bytes) -> str:
    """Give a string's content, or any other value as it is written."""
    return _decode_string(value) if value.startswith(b'"') else value.decode()


def count_openings(text: bytes) -> int:
    """Count the opening brackets, in strings too. The JSON cannot nest deeper than that."""
    return text.count(b"{") + text.count(b"[")
