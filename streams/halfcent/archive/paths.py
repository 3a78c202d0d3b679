"""What both databases need to read a metadata path as a rule does, and to name its value alike."""

import re
from collections.abc import Iterator

import msgspec

from halfcent.records.json_paths import members_of, text_of

READINGS_MAX = 64

may_be_position = re.compile("0|[1-9][0-9]{0,8}").fullmatch
"""Such a name may be the position of an item, or the name of a field."""


def readings(path: str) -> Iterator[tuple[str, ...]]:
    """Give each way to cut a path into names, since a name may itself hold dots."""
    yield (path,)
    for dot in re.finditer(r"\.", path):
        for rest in readings(path[dot.end() :]):
            yield path[: dot.start()], *rest


def name_of(value: bytes) -> str | None:
    """Give what a breakdown calls a JSON value. Spaces and the order of members do not count."""
    return None if value == b"null" else text_of(_tidied(value))


def _tidied(value: bytes) -> bytes:
    if not value.startswith((b"{", b"[")):
        return value
    inner = {name: msgspec.Raw(_tidied(bytes(raw))) for name, raw in members_of(value).items()}
    is_object = value.startswith(b"{")
    return msgspec.json.encode(inner if is_object else list(inner.values()), order="sorted")
