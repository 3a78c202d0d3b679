"""Events as Python code gives and gets them."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import msgspec

from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.documents.declared import Declared, Kind, Schema, schema_of_values
from halfcent.decoding.documents.malformed import lone_surrogate
from halfcent.decoding.registry.framing import Unframes
from halfcent.errors import shown
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import UNMAPPED_HEADER, Headers, Published, record_size
from halfcent.records.rejection import Code, Rejected, Rejection, invalid
from halfcent.records.transaction import RECORD_BYTES_MAX, UNREAD, Transaction
from halfcent.settings.adapter import Adapt
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.events import encode_events
from halfcent.settlement.groups import Group
from halfcent.settlement.reading import too_large

Event = Mapping[str, Any] | str | bytes
EventHeaders = Mapping[str, str | bytes]

_NEVER_FLOATS = frozenset([str, int, bool, Decimal, type(None)])

_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(dict[str, Any], float_hook=float).decode


class EventReader:
    def __init__(self, rulebook: Rulebook, schemas: Unframes | None, adapt: Adapt | None) -> None:
        self.decoder = Decoder(rulebook, schemas, logs_warnings=True)
        self._schemas = schemas
        self._adapter = Adapter(adapt, self.decoder, RECORD_BYTES_MAX) if adapt else None

    def batches_of(self, event: Event, headers: EventHeaders | None, now_ms: int) -> list[Batch]:
        """Give a batch of one for each transaction. One with none has its outcome already."""
        try:
            pairs = _as_headers(headers or {})
            value, types = _as_record(event)
            if (size := record_size(None, value, pairs)) > RECORD_BYTES_MAX:
                raise too_large(size, RECORD_BYTES_MAX)
        except Rejection as rejection:
            return [_decided(rejection.detached())]
        if self._schemas:
            self._schemas.fetch([(value, pairs)])
        if self._adapter is None or UNMAPPED_HEADER in pairs:
            return [_batch(partial(self.decoder.decode, value, pairs, None, now_ms, types))]
        items = self._adapter.items_of(Published(0, now_ms, None, value, pairs, 0), 0)
        read = self.decoder.decode_adapted
        return [_batch(partial(read, i.adapted, pairs, now_ms)) for i in items if i.adapted]

    def batch_of(self, event: Event, headers: EventHeaders | None, now_ms: int) -> Batch:
        first, *others = self.batches_of(event, headers, now_ms)
        if not others:
            return first
        problem = f"it makes {len(others) + 1} transactions of this event"
        return _decided(
            Rejection(Code.NEEDS_STATE, f"adapter: {problem}; use Processor.settle_all")
        )


def _batch(read: Callable[[], Transaction | None]) -> Batch:
    try:
        return Batch([transaction]) if (transaction := read()) else _decided(Outcome.SKIPPED)
    except Rejection as rejection:
        return _decided(rejection.detached())


def _decided(outcome: Outcome | Rejection) -> Batch:
    batch = Batch([UNREAD])
    batch.outcomes[0] = outcome
    return batch


def written_event(batch: Batch, groups: Sequence[Group]) -> bytes | None:
    """Give the settled event of a batch of one, with an empty source. Raises Rejected."""
    if isinstance(outcome := batch.outcomes[0], Rejection):
        raise Rejected(outcome.code.value, outcome.message)
    return next(encode_events(groups, [""])) if groups else None


def as_dict(written: bytes | None) -> dict[str, Any] | None:
    """Raises Rejected, unless `check_metadata` has passed the event."""
    if written is None:
        return None
    if isinstance(event := _in_python(written), Rejection):
        raise Rejected(event.code.value, event.message)
    del event["source"]
    return event


def check_metadata(transaction: Transaction) -> None:
    """Give it a refusal if `as_dict` would fail, so that it does not settle and then get lost."""
    read = _in_python(b'{"metadata":%b}' % transaction.metadata)
    if isinstance(read, Rejection):
        transaction.refusal = transaction.refusal or read


def _in_python(event: bytes) -> dict[str, Any] | Rejection:
    """Only the metadata can fail: it is the one part of a settled event that is copied unread."""
    try:
        return _decode(event)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        return invalid("metadata", f"Python cannot hold it ({error}); give that value as text")


def _as_headers(headers: EventHeaders) -> Headers:
    if not isinstance(headers, Mapping):
        raise _bad_headers(f"they are a {type(headers).__name__}")
    pairs: Headers = []
    for name, value in headers.items():
        if not isinstance(name, str):
            raise _bad_headers(f"a name is of type {type(name).__name__}")
        if not isinstance(value, str | bytes | bytearray | memoryview | None):
            raise _bad_headers(f"{shown(name)} is of type {type(value).__name__}")
        try:
            name.encode()
            written = value.encode() if isinstance(value, str) else value
        except UnicodeEncodeError:
            raise _bad_headers(f"{shown(name)} has a lone surrogate") from None
        pairs.append((name, None if written is None else bytes(written)))
    return pairs


def _bad_headers(problem: str) -> Rejection:
    remedy = "give a dict whose names are text, and whose values are UTF-8 text or bytes"
    return Rejection(Code.MALFORMED_RECORD, f"headers: {problem}; {remedy}")


def _as_record(event: Event) -> tuple[bytes, Schema | None]:
    if isinstance(event, bytes | bytearray | memoryview):
        return bytes(event), None
    if isinstance(event, str):
        return event.encode(errors="surrogatepass"), None
    if not isinstance(event, Mapping):
        raise TypeError(f"an event is a dict, text or bytes, not {type(event).__name__}")
    values = event if isinstance(event, dict) else dict(event)
    try:
        text = _encode(values)
        if b"null" in text:
            _refuse_non_numbers(values, "")
    except UnicodeEncodeError as error:
        raise lone_surrogate(error.object[error.start]) from None
    except (TypeError, ValueError, RecursionError, msgspec.EncodeError) as error:
        raise Rejection(
            Code.MALFORMED_RECORD, f"record: it cannot be written as JSON ({error})"
        ) from None
    may_have_floats = not _NEVER_FLOATS.issuperset(map(type, values.values()))
    return text, _floats_of(values) if may_have_floats else None


def _floats_of(values: dict[str, Any]) -> Schema:
    """In JSON, a float would pass for its shortest digits. So its type is told to the decoder."""
    types = schema_of_values(values)

    def declared(names: Sequence[str]) -> Declared | None:
        found = types(names)
        return found if found and found.kind is Kind.FLOAT else None

    return declared


def _refuse_non_numbers(value: object, path: str) -> None:
    """JSON has null in their place, which would pass for a field that is left out."""
    if isinstance(value, float) and not math.isfinite(value):
        raise Rejection(Code.INVALID_AMOUNT, f"{path}: {value} is not a number; give one, or None")
    if isinstance(value, dict | list | tuple):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_non_numbers(inner, f"{path}.{name}" if path else str(name))
