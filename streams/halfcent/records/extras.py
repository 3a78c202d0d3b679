"""The fields of a transaction that only some policies read. Each kind of policy defines its own."""

from decimal import Decimal
from functools import cache
from operator import is_not
from typing import ClassVar, Protocol

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from halfcent.money.amounts import EXACT
from halfcent.records.rejection import Rejection

REFUND_OF = "refund_of"
VOID_OF = "void_of"

_WRITTEN_WITHOUT_NAME = ("lines", "split", "fx", REFUND_OF)  # as release 0.2 stored them
_encode = msgspec.json.Encoder().encode


class Sent(Protocol):
    """The event that is being read."""

    currency: str

    def label(self, part: "Part | None", member: str = "") -> str:
        """Name a part or its member for a message, as `lines.3.quantity`. None is the event."""

    def missing(self, part: "Part", member: str, remedy: str) -> Rejection:
        """Word the rejection of a part that lacks a member."""


class Part(Struct, gc=False):
    """An object within such a field, as a line is within `lines`. See `policies.fields.Object`."""

    FIRST_FIELDS: ClassVar[int] = 0
    """How many fields it began with. Later ones are in a fingerprint only where they are used."""
    IF_INCOMPLETE: ClassVar[str] = "add it"
    """The remedy for a missing member."""

    def checked(self, event: Sent) -> "Part | None":
        """Give what to keep of it, once its members have been read. Raises Rejection."""
        return self

    def fingerprinted(self) -> list[object]:
        """Give what a repeat must have in common, with numbers by their value. A stored format."""
        values, count = astuple(self), self.FIRST_FIELDS
        written = [EXACT.normalize(v) if type(v) is Decimal else v for v in values[:count]]
        later, defaults = values[count:], _later_defaults(type(self))
        if any(map(is_not, later, defaults)):
            used = zip(self.__struct_fields__[count:], later, defaults, strict=True)
            written.append({name: _fingerprinted(v) for name, v, unset in used if v is not unset})
        return written


class Extras(Struct, gc=False):
    values: dict[str, object]
    """By the name of the field."""
    applied: tuple[str, ...] = ()
    """Names of the fields that the applied policy reads. Only these count toward a duplicate."""
    worked: dict[object, object] = {}
    """What each plan has worked out from them, so that checking and settling do it only once."""

    def content(self) -> bytes:
        """Write what a repeat must have in common, with numbers by their value. A stored format."""
        values = [(name, _fingerprinted(self.values[name])) for name in self.applied]
        return _encode([v if name in _WRITTEN_WITHOUT_NAME else {name: v} for name, v in values])


@cache
def _later_defaults(part: type[Part]) -> tuple[object, ...]:
    return tuple(field.default for field in msgspec.structs.fields(part)[part.FIRST_FIELDS :])


def _fingerprinted(value: object) -> object:
    if type(value) is list:
        return [part.fingerprinted() for part in value]
    if type(value) is Decimal:
        return EXACT.normalize(value)
    return value.fingerprinted() if isinstance(value, Part) else value
