"""The audit's working tables. They are in a temporary file, so its memory is bounded."""

import sqlite3
from enum import IntEnum

_CACHE_KIB = 32 * 1024
_OFFSET_BITS = 48

# A key is a source, as one integer. A cause is the record on which a partition decided about it.
_SCHEMA = f"""
PRAGMA journal_mode = OFF;
PRAGMA temp_store = FILE;
PRAGMA cache_size = -{_CACHE_KIB};
CREATE TABLE causes (
    key INTEGER PRIMARY KEY, partition, origin, offset, standing, at_ms, value, headers, identity,
    hops
);
CREATE TABLE letters (key INTEGER PRIMARY KEY, code, digest);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, key INTEGER, partition, standing, topic, clock, at_ms, identity,
    content, id
);
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, value);
CREATE TABLE events_before_gap (seq INTEGER PRIMARY KEY);
CREATE TABLE doubts (key INTEGER PRIMARY KEY, partition, stretch, kind, identity, content, id);
CREATE TABLE later (key INTEGER PRIMARY KEY, id);
CREATE TABLE carries (
    partition, name, stored, running, PRIMARY KEY (partition, name)
) WITHOUT ROWID;
CREATE TABLE charge_rows (partition, name, value, PRIMARY KEY (partition, name));
CREATE TABLE balances (partition, name, value, PRIMARY KEY (partition, name));
CREATE TABLE refunds (charge, seq, PRIMARY KEY (charge, seq)) WITHOUT ROWID;
CREATE TABLE id_rows (number INTEGER PRIMARY KEY, value);
"""


class Standing(IntEnum):
    """Where something lies, against the stretch that is audited."""

    WITHIN = 0
    EARLIER = 1
    LATER = 2
    FALSE = 3


def open_database() -> sqlite3.Connection:
    database = sqlite3.connect("")
    database.executescript(_SCHEMA)
    return database


def key_of(partition: int, offset: int, is_stray: bool = False) -> int | None:
    """A stray was written straight to the forward topic."""
    if not (0 <= partition < 2 ** (63 - _OFFSET_BITS) and 0 <= offset < 2**_OFFSET_BITS):
        return None
    key = partition << _OFFSET_BITS | offset
    return ~key if is_stray else key


def position_of(key: int) -> tuple[int, int]:
    return divmod(~key if key < 0 else key, 1 << _OFFSET_BITS)
