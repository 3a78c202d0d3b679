"""A void as it is asked for, and the negative of a settled event."""

import re
from typing import TypeVar

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace
from xxhash import xxh3_128_hexdigest

from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.extras import REFUND_OF, VOID_OF, Extras
from halfcent.records.rejection import invalid
from halfcent.records.transaction import NAME_LENGTH_MAX, Transaction

REASON = "reason"
ORIGINAL = "halfcent.original"
"""`halfcent void` sends the settled event along, since a worker remembers only refundable ones."""

_AMOUNTS = frozenset(
    [
        *("amount", "settled_amount", "drift", "unrounded", "charged", "deviation", "net", "tax"),
        *("rounding_amount", "allowances", "charges", "withheld", "prepaid", "due", "difference"),
    ]
)
_is_amount = re.compile(r"-?[0-9]{1,40}(\.[0-9]{1,40})?").fullmatch

S = TypeVar("S", bound=Struct)


def voiding(
    identifier: str,
    account: str | None,
    void_of: str,
    reason: str | None = None,
    refund_of: str | None = None,
    original: bytes | None = None,
) -> Transaction:
    """`refund_of` only leads it to the home of the refund that it voids."""
    links: dict[str, object] = {VOID_OF: void_of} | ({REFUND_OF: refund_of} if refund_of else {})
    values = links | {REASON: reason, ORIGINAL: Raw(original) if original else None}
    return Transaction(identifier, "", "", account, extras=Extras(values, tuple(links)))


def void_id(*names: str) -> str:
    """Give the id of a void that halfcent makes. Whoever asks for it, it is the same."""
    text = ":".join(names)
    fits = len(text) + len("void:") <= NAME_LENGTH_MAX
    return f"void:{text if fits else xxh3_128_hexdigest(text.encode())}"


def as_void(cancellation: Transaction) -> Transaction:
    named, reason = cancellation.id, "cancelled by its sender"
    return voiding(void_id(named), cancellation.account, named, reason, cancellation.refund_of)


def reason_of(void: Transaction) -> str | None:
    reason = void.extras.values.get(REASON) if void.extras else None
    return reason if isinstance(reason, str) else None


def original_of(void: Transaction) -> SettledEvent | None:
    """Give the event that was sent along with it, if one was. Raises Rejection."""
    if not isinstance(sent := void.extras and void.extras.values.get(ORIGINAL), Raw):
        return None
    try:
        event = decode_event(sent)
        negated(event)
        rates = event.conversion.rates.values() if event.conversion else ()
        totals = (event.refund.refunded, event.refund.remaining) if event.refund else ()
        is_sound = all(map(_is_amount, [*rates, *totals]))
    except (msgspec.DecodeError, ValueError, RecursionError):
        is_sound = False
    if not is_sound or (event.account, event.id) != (void.account, void.void_of):
        raise invalid(ORIGINAL, "it is not the event that is voided; use `halfcent void`")
    return event


def negated(part: S) -> S:
    """Turn the sign of every amount in an event, or in a part of one. Raises ValueError."""
    changes: dict[str, object] = {}
    for name in part.__struct_fields__:
        value = getattr(part, name)
        if isinstance(value, Struct):
            changes[name] = negated(value)
        elif isinstance(value, list):
            changes[name] = list(map(negated, value))
        elif isinstance(value, str) and name in _AMOUNTS:
            if not _is_amount(value):
                raise ValueError(name)
            changes[name] = value[1:] if value[0] == "-" else "-" * bool(value.strip("0.")) + value
    return replace(part, **changes)
