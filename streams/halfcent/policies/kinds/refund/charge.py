"""What is remembered of a charge, and of a refund. Both are stored as arrays."""

from decimal import Decimal
from typing import Protocol

from msgspec import Struct

from halfcent.money.amounts import ZERO
from halfcent.policies.kinds.fx import Rate
from halfcent.records.transaction import Transaction


class Remembered(Struct, array_like=True, gc=False):
    content: bytes
    """The hash that tells a repeat from a conflict."""
    until_ms: int


class Charge(Remembered, tag="charge"):
    terms: int
    """The number of the partition's stored terms that it was settled under."""
    policy: str
    currency: str
    amount: Decimal
    settled: Decimal
    rate: Rate | None = None
    left: dict[str, Decimal] | None = None
    """What each party has not given back."""
    asked: Decimal = ZERO
    """The size of all its refunds' amounts."""
    refunded: Decimal = ZERO
    """The size of all that they were settled at."""


class Refund(Remembered, tag="refund"):
    of: str


class ChargeStore(Protocol):
    @property
    def terms(self) -> int:
        """The number of the terms that are in force."""

    def get(self, account: str | None, identifier: str, /) -> Charge | Refund | None: ...
    def update(self, account: str | None, identifier: str, charge: Charge, /) -> None: ...
    def add(self, transaction: Transaction, entry: Charge | Refund, days: int, /) -> None:
        """Remember a new one for that long. This fills in its `content` and `until_ms`."""
