"""What an adapter made of a record, as it travels with that record."""

from contextlib import suppress
from typing import NamedTuple

import msgspec

from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Identity, Name, Transaction, cancellation

ITEMS_MAX = 1000
"""The longest list that an adapter may return."""
CANCELLED_PREFIX = b'{"cancelled":'

_decode_refusal = msgspec.json.Decoder(tuple[Code, str, str | None, str | None]).decode


class _Named(msgspec.Struct, gc=False):
    id: str | int
    account: str | int | None = None


class Cancelled(msgspec.Struct, gc=False, tag_field="cancelled", tag=1):
    id: Name
    account: Name | None = None
    refund_of: Name | None = None


_decode_cancelled = msgspec.json.Decoder(Cancelled).decode
_decode_named = msgspec.json.Decoder(_Named).decode


class Adapted(NamedTuple):
    """One result of an adapter."""

    json: bytes
    """A standard transaction, a `Cancelled`, null for a skip, or `[code, message, account, id]`."""
    item: int | None
    """Its position, if the adapter returned a list."""

    @property
    def is_transaction(self) -> bool:
        return self.json.startswith(b"{")

    def check(self) -> None:
        """Raises DecodeError if it is no result of any kind."""
        if not self.is_transaction and self.json != b"null":
            _decode_refusal(self.json)

    @property
    def cancellation(self) -> Transaction | None:
        if not self.json.startswith(CANCELLED_PREFIX):
            return None
        return cancellation(*msgspec.structs.astuple(_decode_cancelled(self.json)))

    @property
    def rejection(self) -> Rejection | None:
        return Rejection(*_decode_refusal(self.json)[:2]) if self.json.startswith(b"[") else None

    @property
    def identity(self) -> Identity | None:
        """As far as it can be read, even if the rest cannot."""
        with suppress(msgspec.DecodeError, ValueError):
            if self.is_transaction:
                named = _decode_named(self.json)
                return None if named.account is None else str(named.account), str(named.id)
            *_, account, identifier = _decode_refusal(self.json)
            return (account, identifier) if identifier else None
        return None
