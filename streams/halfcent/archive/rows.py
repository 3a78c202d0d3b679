"""The archive's rows, and how records become them. docs/archive.md lists the columns."""

import json
import re
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct

from halfcent.records.avro import as_json
from halfcent.records.envelope import Record, source_in, split_dead_letter
from halfcent.records.transaction import NULL, Identity

NUL_SYMBOL = "\u2400"
"""Stands in a column for U+0000, which PostgreSQL refuses. The `event` column keeps the truth."""

# What is settled may have more digits than an input, through rounding up or a rate.
_is_amount = re.compile(r"-?[0-9]{1,80}(\.[0-9]{1,80})?").fullmatch
# A surrogate pair, or any other escape in a JSON string.
_ESCAPE = re.compile(r"\\ud[89ab]..\\ud[c-f]..|\\u....|\\.", re.IGNORECASE)
# PostgreSQL refuses the vastest numbers, so in `metadata` all vast ones become strings.
_VAST = r"[\d.]{500}|[\d.]+[eE][+-]?\d{3}"
_may_hold_vast_number = re.compile(rf"[:,\[]\s*-?(?:{_VAST})").search
_MANY_DIGITS = b"0" * 500
_NUMBERS_AS_ZEROS = bytes.maketrans(b"123456789.E", b"0000000000e")
_STRING_OR_VAST_NUMBER = re.compile(rf'"(?:[^"\\]|\\.)*+"|(-?(?:{_VAST})[\d.eE+-]*)')


class SettledRow(NamedTuple):
    app_id: str
    source: str
    written_to: str
    id: str
    account: str | None
    booked_on: str
    late: bool
    policy: str
    settled_currency: str
    settled_amount: str
    drift: str
    refund_of: str | None
    metadata: str | None
    event: str
    void_of: str | None = None


class RejectedRow(NamedTuple):
    app_id: str
    source: str
    written_to: str
    id: str | None
    account: str | None
    rejected_at: str
    code: str
    message: str
    key: bytes | None
    value: bytes | None
    headers: str


class _Refund(Struct, gc=False):
    of: str


class _Event(Struct, gc=False):
    source: str
    id: str
    policy: str
    settled_currency: str
    settled_amount: str
    drift: str
    account: str | None = None
    metadata: Raw = NULL
    booked_on: date | None = None
    late: bool = False
    refund: _Refund | None = None
    void_of: str | None = None


_decode_event = msgspec.json.Decoder(_Event).decode
_written = lru_cache(date.isoformat)


def settled_row(app_id: str, place: str, record: Record) -> SettledRow | None:
    """`place` is `TOPIC/PARTITION`. Gives None for a record that is no settled event."""
    try:
        value = as_json(record.value)
        text, event = value.decode(), _decode_event(value)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    if not (_is_amount(event.settled_amount) and _is_amount(event.drift)):
        return None
    row = SettledRow(
        app_id,
        event.source,
        f"{place}/{record.offset}",
        event.id,
        event.account,
        # Release 0.2 did not say. It booked by UTC, and mostly on the day that it settled.
        _written(event.booked_on or _time_of(record).date()),
        event.late,
        event.policy,
        event.settled_currency,
        event.settled_amount,
        event.drift,
        event.refund.of if event.refund else None,
        storable_metadata(bytes(event.metadata)),
        text,
        event.void_of,
    )
    if "\\u0000" not in text:
        return row
    return SettledRow(*(as_stored(cell) if isinstance(cell, str) else cell for cell in row))  # type: ignore[arg-type]


def storable_metadata(written: bytes) -> str | None:
    text = written.decode()
    shapes = written.translate(_NUMBERS_AS_ZEROS, b"+-")  # far quicker than the exact search
    if (b"0e000" in shapes or _MANY_DIGITS in shapes) and _may_hold_vast_number(f":{text}"):
        text = _STRING_OR_VAST_NUMBER.sub(_quoted_if_number, text)
    if "\\" in text:
        text = _ESCAPE.sub(_searchable, text)
    return None if text == "null" else text


def rejected_row(app_id: str, place: str, record: Record, identity: Identity | None) -> RejectedRow:
    headers, error = split_dead_letter(record.headers)
    account, identifier = identity or (None, None)
    return RejectedRow(
        app_id,
        as_stored(source_in(error)),
        f"{place}/{record.offset}",
        identifier and as_stored(identifier),
        account and as_stored(account),
        _time_of(record).isoformat(timespec="milliseconds"),
        as_stored(error.get("code", "")),
        as_stored(error.get("message", "")),
        record.key,
        record.value,
        msgspec.json.encode(headers).decode(),
    )


def as_stored(text: str) -> str:
    return text.replace("\0", NUL_SYMBOL)


def _searchable(escape: re.Match[str]) -> str:
    """SQLite finds no name that has a needless escape, and PostgreSQL refuses some escapes."""
    character = as_stored(json.loads(f'"{escape[0]}"'))
    is_half_a_pair = "\ud800" <= character <= "\udfff"
    return "\ufffd" if is_half_a_pair else json.dumps(character, ensure_ascii=False)[1:-1]


def _quoted_if_number(found: re.Match[str]) -> str:
    return f'"{found[1]}"' if found[1] else found[0]


def _time_of(record: Record) -> datetime:
    return datetime.fromtimestamp(min(max(record.timestamp or 0, 0), 2**47) / 1000, UTC)
