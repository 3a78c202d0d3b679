"""What a schema says of a field. JSON cannot tell text from base64, or digits from a float."""

from collections.abc import Callable, Container, Mapping, Sequence
from enum import Enum, auto
from functools import lru_cache, partial
from typing import NamedTuple

import msgspec

_TYPES_CACHED_MAX = 256


class Kind(Enum):
    TEXT = auto()
    BYTES = auto()
    FLOAT = auto()
    OTHER = auto()


class Declared(NamedTuple):
    kind: Kind
    scale: str | None = None
    """The decimals of a decimal that is held in bytes."""
    default: bytes | None = None
    """As JSON, if the field may be null and has another value as its default."""
    may_be_unset: bool = False
    """Whether its value is the one that the format also gives for a field that is not set."""
    time_unit: str | None = None
    """What it counts from 1970, if it is a time: "days", "milliseconds" and so on."""
    time: str | None = None
    """The time as text, if the field holds it in several parts."""


class Ticks(int):
    """A number that its Avro schema declares to be a time."""

    unit: str


class Message(dict[str, object]):
    """The fields of a Protobuf message."""

    maybe_unset: Container[str] = ()
    time: str | None = None
    """Of a Timestamp or a Date: what it stands for."""


Schema = Callable[[Sequence[str]], Declared | None]
"""Gives the type that these names lead to, where it knows. An item is named by its position."""


# Numbers in a schema keep their digits, as one may be the default of an amount.
decode_schema = msgspec.json.Decoder(float_hook=lambda text: msgspec.Raw(text.encode())).decode


def no_schema(names: Sequence[str]) -> None:
    return None


def schema_of_values(document: object, defaults: Mapping[str, bytes] = {}) -> Schema:
    """Take the types from a record that has been read into Python's own, and defaults by name."""
    return partial(_declared_in, document, defaults)


def _declared_in(
    document: object, defaults: Mapping[str, bytes], names: Sequence[str]
) -> Declared | None:
    value = holder = document
    for name in names:
        holder = value
        if isinstance(value, dict) and name in value:
            value = value[name]
        elif isinstance(value, list | tuple):
            value = value[int(name)]
        else:
            return None
    held_as: type = type(value)
    return _declared(
        held_as,
        defaults.get(names[-1]),
        isinstance(holder, Message) and names[-1] in holder.maybe_unset,
        value.unit if isinstance(value, Ticks) else None,
        value.time if isinstance(value, Message) else None,
    )


@lru_cache(_TYPES_CACHED_MAX)
def _declared(
    held_as: type,
    default: bytes | None,
    may_be_unset: bool,
    time_unit: str | None,
    time: str | None,
) -> Declared:
    kinds = {str: Kind.TEXT, bytes: Kind.BYTES, float: Kind.FLOAT}
    kind = next((kind for base, kind in kinds.items() if issubclass(held_as, base)), Kind.OTHER)
    return Declared(kind, None, default, may_be_unset, time_unit, time)
