"""Kafka records as settlement sees them, and the headers that it adds."""

import re
from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import NamedTuple, Protocol

import msgspec

from halfcent.records.rejection import Rejection
from halfcent.records.transaction import NO_TIME, Name

Headers = list[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]
"""Key, value and headers."""
Identity = tuple[Name | None, Name]
"""Account and id."""

NO_HEADERS: Headers = []

APP_HEADER = "halfcent.app"
"""Names the app that settled an event."""
FORWARD_HEADER = "halfcent.forward"
IDENTITY_HEADER = "halfcent.identity"
TIME_HEADER = "halfcent.time"
"""`replay` sets it to the timestamp that the record first had, in milliseconds."""
SCHEMA_ID_HEADER = "__value_schema_id"
ERROR_PREFIX = "halfcent.error."
ERROR_CODE = ERROR_PREFIX + "code"
ERROR_TRUNCATED = ERROR_PREFIX + "truncated"

_HEADER_OVERHEAD_BYTES = 6
_MESSAGE_BYTES_MAX = 1000

_ORIGIN = re.compile(rb"(-?[0-9]+)/(-?[0-9]+)/(-?[0-9]+)")
_LONGS = range(-(2**63), 2**63)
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


def app_of(event: Record) -> str | None:
    """Name the app that settled an event. Releases before 0.4 did not say."""
    name, value = event.headers[-1] if event.headers else ("", None)
    return value.decode(errors="replace") if name == APP_HEADER and value else None


def wrap_forward(record: Record, partition: int, identity: Identity | None) -> Outgoing:
    """With no identity, the partition that gets it may send it on."""
    timestamp = -1 if record.timestamp is None else record.timestamp
    origin = FORWARD_HEADER, b"%d/%d/%d" % (partition, record.offset, timestamp)
    named: Headers = [(IDENTITY_HEADER, _encode_identity(identity))] if identity else []
    return record.key, record.value, [*record.headers, *named, origin]


def _read_origin(text: bytes) -> tuple[int, int, int]:
    """Read `PARTITION/OFFSET/TIMESTAMP`. Raises ValueError."""
    if match := _ORIGIN.fullmatch(text):
        partition, offset, timestamp = map(int, match.groups())
        if partition in _LONGS and offset in _LONGS and timestamp in _LONGS:
            return partition, offset, timestamp
    raise ValueError("not the origin of a forwarded record")


def unwrap_forward(record: Record) -> Published | None:
    """Give the record as it was published, or None if no worker forwarded it."""
    headers, identity = record.headers[:], None
    try:
        name, origin = headers.pop()
        partition, offset, timestamp = _read_origin(origin or b"")
        if headers and headers[-1][0] == IDENTITY_HEADER:
            identity = _decode_identity(headers.pop()[1] or b"")
    except (IndexError, ValueError, msgspec.DecodeError):
        return None
    if name != FORWARD_HEADER:
        return None
    return Published(offset, timestamp, record.key, record.value, headers, partition, identity)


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
