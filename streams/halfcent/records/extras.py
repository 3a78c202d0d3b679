"""The fields of a transaction that only some policies read."""

from decimal import Decimal

import msgspec
from msgspec import Struct

from halfcent.money.amounts import EXACT, ZERO

EXTRA_FIELDS = ("lines", "split", "fx", "refund_of")
ITEMS_MAX = 1000


class Line(Struct, omit_defaults=True, gc=False):
    """Has an amount, or a quantity and a unit price."""

    id: str | None = None
    amount: Decimal | None = None
    quantity: Decimal | None = None
    unit_price: Decimal | None = None
    tax_rate: Decimal = ZERO
    tax_category: str | None = None

    @property
    def exact(self) -> Decimal:
        if self.amount is not None:
            return self.amount
        return EXACT.plus(EXACT.multiply(self.quantity or ZERO, self.unit_price or ZERO))


class Party(Struct, gc=False):
    party: str
    weight: Decimal


class Rate(Struct, gc=False):
    """One of the pair's first currency is `rate` of its second."""

    pair: str
    rate: Decimal

    def other_than(self, currency: str) -> str:
        base, _, quote = self.pair.partition("/")
        return quote if currency == base else base


class Extras(Struct, gc=False):
    lines: list[Line] | None = None
    split: list[Party] | None = None
    fx: Rate | None = None
    refund_of: str | None = None
    applied: tuple[str, ...] = ()
    """Those that the applied policy reads. The others are for compared policies."""

    def content(self) -> bytes:
        """Write what a repeat must have in common, with numbers by their value. A stored format."""
        return _encode([_values(getattr(self, name)) for name in self.applied])


_encode = msgspec.json.Encoder().encode


def _values(item: object) -> object:
    if isinstance(item, list):
        return list(map(_values, item))
    if isinstance(item, Struct):
        return [_values(value) for value in msgspec.structs.astuple(item)]
    return EXACT.normalize(item) if isinstance(item, Decimal) else item
