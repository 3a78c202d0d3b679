"""The fields of a transaction that only some policies read. Each kind of policy defines its own."""

from decimal import Decimal
from typing import ClassVar

import msgspec
from msgspec import Struct

from halfcent.money.amounts import EXACT
from halfcent.records.identity import Listed

REFUND_OF = "refund_of"

_WRITTEN_WITHOUT_NAME = ("lines", "split", "fx", REFUND_OF)  # as release 0.2 stored them
_SEQUENCES = (list, tuple)
_encode = msgspec.json.Encoder().encode


class Part(Struct, gc=False):
    """An object within such a field, as a line is within `lines`."""

    FINGERPRINT: ClassVar[Listed]
    """Which of its fields a repeat must have in common with the original."""

    def fingerprinted(self) -> list[object]:
        """Give those fields, with numbers by their value. A stored format."""
        written = [_fingerprinted(getattr(self, name)) for name in self.FINGERPRINT.always]
        if changed := self.FINGERPRINT.changed(self):
            written.append({name: _fingerprinted(own) for name, own in changed.items()})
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


def _fingerprinted(value: object) -> object:
    if isinstance(value, Decimal):
        return EXACT.normalize(value)
    if isinstance(value, _SEQUENCES):
        return list(map(_fingerprinted, value))
    return value.fingerprinted() if isinstance(value, Part) else value
