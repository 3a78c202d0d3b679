"""Kafka records as settlement sees them, and the headers that it adds."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import NamedTuple, Protocol

import msgspec

from halfcent.records.adapted import ITEMS_MAX, Adapted
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import NAME_LENGTH_MAX, NO_TIME, Identity

Headers = list[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]
"""Key, value and headers."""

NO_HEADERS: Headers = []

APP_HEADER = "halfcent.app"
"""Names the app that settled an event."""
NUMBER_HEADER = "halfcent.number"
"""Under `live_from`, counts a partition's events, which keeps their order across two topics."""
FORWARD_HEADER = "halfcent.forward"
IDENTITY_HEADER = "halfcent.identity"
TIME_HEADER = "halfcent.time"
"""`replay` sets it to the timestamp that the record first had, in milliseconds."""
ADAPTED_HEADER = "halfcent.adapted"
ITEM_HEADER = "halfcent.item"
"""`replay` sets it to `=ID` or `#POSITION`, for one of the items that an adapter makes."""
UNMAPPED_HEADER = ("halfcent.unmapped", b"true")
"""Marks a record that has the standard fields, whatever [input] says. `publish` sets it."""
SCHEMA_ID_HEADER = "__value_schema_id"
ERROR_PREFIX = "halfcent.error."
ERROR_CODE = ERROR_PREFIX + "code"
ERROR_TRUNCATED = ERROR_PREFIX + "truncated"

_HEADER_OVERHEAD_BYTES = 6
_MESSAGE_BYTES_MAX = 1000

_LONG_MAX = 2**63 - 1
_ORIGIN = re.compile(rb"-?[0-9]+(?:/-?[0-9]+){2,3}")
"""PARTITION/OFFSET/TIMESTAMP, and then any /ITEM."""
_encode_identity = msgspec.json.Encoder().encode
_decode_identity = msgspec.json.Decoder(Identity).decode


class Record(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...


class Published(msgspec.Struct, gc=False):
    """A record as the user published it, and where."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Headers
    partition: int
    identity: Identity | None = None
    """As the worker that forwarded it read it."""
    adapted: Adapted | None = None

    @property
    def place(self) -> str:
        """The end of its source, after the topic."""
        item = self.adapted and self.adapted.item
        return f"{self.partition}/{self.offset}" + ("" if item is None else f"#{item}")


class Chunk(NamedTuple):
    """A stretch of a partition. `next_offset` also passes markers, aborted records and gaps."""

    records: Sequence[Record]
    next_offset: int
    lost: int = 0
    """How many of its offsets Kafka no longer has."""

    def before(self, end: int) -> "Chunk":
        if self.next_offset <= end:
            return self
        return Chunk([record for record in self.records if record.offset < end], end, self.lost)


def headers_size(headers: Headers) -> int:
    return sum(
        len(name.encode()) + len(value or b"") + _HEADER_OVERHEAD_BYTES for name, value in headers
    )


def survey_headers(headers: Sequence[Headers]) -> tuple[set[str], int]:
    """Give the names of all records' headers, and a size that no one record's headers pass."""
    if not (pairs := list(chain.from_iterable(headers))):
        return set(), 0
    names = set(map(itemgetter(0), pairs))
    largest_name = max(headers_size([(name, None)]) for name in names)
    largest_value = max(map(len, filter(None, map(itemgetter(1), pairs))), default=0)
    return names, max(map(len, headers)) * (largest_name + largest_value)


def record_size(key: bytes | None, value: bytes | None, headers: Headers) -> int:
    return len(key or b"") + len(value or b"") + (headers_size(headers) if headers else 0)


def time_of(timestamp: int | None, headers: Headers) -> int:
    """Give when a record was first published, or NO_TIME."""
    for name, value in headers:
        if name == TIME_HEADER and value and value.isdigit() and len(value) < 19:
            return int(value)
    return NO_TIME if timestamp is None else timestamp


def headers_of_adapted(headers: Headers) -> Headers:
    """Give those with which an adapter's result is read, in place of its record's."""
    return [UNMAPPED_HEADER, *(header for header in headers if header[0] == TIME_HEADER)]


def app_of(event: Record) -> str | None:
    """Name the app that settled an event. Releases before 0.4 did not say."""
    name, value = event.headers[-1] if event.headers else ("", None)
    return value.decode(errors="replace") if name == APP_HEADER and value else None


def number_of(event: Record) -> int | None:
    name, value = event.headers[-2] if len(event.headers) > 1 else ("", None)
    is_number = name == NUMBER_HEADER and value and value.isdigit() and len(value) < 19
    return int(value or 0) if is_number else None


def wrap_forward(record: Record, partition: int, identity: Identity | None) -> Outgoing:
    """With no identity, the partition that gets it may send it on."""
    timestamp = -1 if record.timestamp is None else record.timestamp
    origin = b"%d/%d/%d" % (partition, record.offset, timestamp)
    added: Headers = [(IDENTITY_HEADER, _encode_identity(identity))] if identity else []
    if isinstance(record, Published) and (adapted := record.adapted):
        # Only this fourth part vouches for the result, since a sender can set any header.
        origin += b"/%d" % (-1 if adapted.item is None else adapted.item)
        added.append((ADAPTED_HEADER, adapted.json))
    return record.key, record.value, [*record.headers, *added, (FORWARD_HEADER, origin)]


def unwrap_forward(record: Record) -> Published | None:
    """Give the record as it was published, or None if no worker forwarded it."""
    headers, identity, adapted = record.headers[:], None, None
    try:
        name, origin = headers.pop()
        if name != FORWARD_HEADER or not origin or not _ORIGIN.fullmatch(origin):
            return None
        partition, offset, timestamp, *item = numbers = list(map(int, origin.split(b"/")))
        if max(numbers) > _LONG_MAX or min(numbers) < -_LONG_MAX - 1:
            return None
        if item:
            if not -1 <= item[0] < ITEMS_MAX:
                return None
            adapted = Adapted(headers.pop()[1] or b"", None if item[0] < 0 else item[0])
            adapted.check()
        has_identity = adapted is None or adapted.is_transaction
        if has_identity and headers and headers[-1][0] == IDENTITY_HEADER:
            identity = _decode_identity(headers.pop()[1] or b"")
    except (IndexError, ValueError, msgspec.DecodeError):
        return None
    key, value = record.key, record.value
    return Published(offset, timestamp, key, value, headers, partition, identity, adapted)


def dead_letter(
    record: Record, rejection: Rejection, app_id: str, topic: str, partition: int, bytes_max: int
) -> Outgoing:
    """Keep the record whole if it fits. If not, cut its value first, then headers, then key."""
    message = rejection.message.encode(errors="replace")[:_MESSAGE_BYTES_MAX]
    added: Headers = [
        (ERROR_CODE, rejection.code.encode()),
        (ERROR_PREFIX + "message", message.decode(errors="ignore").encode()),
        (ERROR_PREFIX + "topic", topic.encode()),
        (ERROR_PREFIX + "partition", b"%d" % partition),
        (ERROR_PREFIX + "offset", b"%d" % record.offset),
        (ERROR_PREFIX + "timestamp", b"%d" % time_of(record.timestamp, record.headers)),
        (ERROR_PREFIX + "app", app_id.encode()),
    ]
    if isinstance(record, Published) and (adapted := record.adapted):
        if adapted.item is not None:
            added.append((ERROR_PREFIX + "item", b"%d" % adapted.item))
        if (identity := adapted.identity) and all(
            len(name or "") <= NAME_LENGTH_MAX for name in identity
        ):
            added.append((ERROR_PREFIX + "identity", _encode_identity(identity)))
    key, value, headers = record.key, record.value, record.headers
    if record_size(key, value, headers + added) <= bytes_max:
        return key, value, headers + added
    added.append((ERROR_TRUNCATED, b"true"))
    room = max(bytes_max - headers_size(added), 0)
    key = key and key[:room]
    room -= len(key or b"")
    kept: Headers = []
    for header in headers:
        if (size := headers_size([header])) <= room:
            kept.append(header)
            room -= size
    return key, value and value[:room], kept + added


def source_in(error: Mapping[str, str]) -> str:
    """Give the source that a dead letter's error fields name."""
    source = "/".join(error.get(part, "") for part in ("topic", "partition", "offset"))
    return f"{source}#{error['item']}" if "item" in error else source


def identity_in(error: Mapping[str, str]) -> Identity | None:
    """Give what an adapter had made of a dead letter's record, which its bytes do not tell."""
    with suppress(msgspec.DecodeError):
        return _decode_identity(error.get("identity", ""))
    return None


def split_dead_letter(
    headers: Sequence[tuple[str, bytes | None]],
) -> tuple[Headers, dict[str, str]]:
    """Give a dead letter's original headers, and its error fields by short name."""
    names = [name for name, _ in headers]
    start = len(names) - names[::-1].index(ERROR_CODE) - 1 if ERROR_CODE in names else len(names)
    error = {
        name.removeprefix(ERROR_PREFIX): (value or b"").decode(errors="replace")
        for name, value in headers[start:]
    }
    return list(headers[:start]), error
