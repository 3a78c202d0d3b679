"""The audit's SQLite tables. They are in a temporary file, so the audit's memory is bounded.

A `key` is an input's partition and offset as one integer, made by `key_of`.
"""

import sqlite3
from collections.abc import Sequence
from enum import IntEnum

_CACHE_KIB = 32 * 1024
_OFFSET_BITS = 48

_SCHEMA = f"""
PRAGMA journal_mode = OFF;
PRAGMA temp_store = FILE;
PRAGMA cache_size = -{_CACHE_KIB};
-- For each input, the record that a worker decided on: the input itself, or its last forward.
CREATE TABLE causes (
    key INTEGER PRIMARY KEY, partition, origin, offset, standing, at_ms, value, headers, identity,
    hops, is_input_read
);
-- The dead letters.
CREATE TABLE letters (key INTEGER PRIMARY KEY, code, digest);
-- The settled events, and in `bodies` their bytes.
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, key INTEGER, partition, standing, topic, clock, at_ms, identity,
    content, id
);
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, value);
CREATE TABLE events_before_gap (seq INTEGER PRIMARY KEY);
-- Inputs for which no outcome was found, and whose outcome may have expired.
CREATE TABLE doubts (key INTEGER PRIMARY KEY, partition, stretch, kind, identity, content, id);
-- Outcomes and forwards whose input was not yet committed when the audit began.
CREATE TABLE later (key INTEGER PRIMARY KEY, id);
-- Each running total, as the worker stored it and as the audit has worked it out.
CREATE TABLE carries (
    partition, name, stored, running, PRIMARY KEY (partition, name)
) WITHOUT ROWID;
-- The charges as the worker stored them, and in `balances` as the audit has worked them out.
CREATE TABLE charge_rows (partition, name, value, PRIMARY KEY (partition, name));
CREATE TABLE balances (partition, name, value, PRIMARY KEY (partition, name));
CREATE TABLE refunds (charge, seq, PRIMARY KEY (charge, seq)) WITHOUT ROWID;
-- One partition's duplicate window.
CREATE TABLE id_rows (number INTEGER PRIMARY KEY, value);
"""


class Standing(IntEnum):
    """Where a record lies in relation to the offsets that are audited."""

    WITHIN = 0
    EARLIER = 1
    LATER = 2
    """Committed after the audit began."""
    INVALID = 3
    """It should not exist: it is forged, or a second outcome."""


def insert_statement(table: str, columns: Sequence[str], verb: str = "INSERT") -> str:
    return f"{verb} INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


def open_database() -> sqlite3.Connection:
    database = sqlite3.connect("")
    database.executescript(_SCHEMA)
    return database


def key_of(partition: int, offset: int, is_stray: bool = False) -> int | None:
    """Give None for a position that is out of range.

    A stray is a record that a producer wrote straight to the forward topic. Its key is negative.
    """
    if not (0 <= partition < 2 ** (63 - _OFFSET_BITS) and 0 <= offset < 2**_OFFSET_BITS):
        return None
    key = partition << _OFFSET_BITS | offset
    return ~key if is_stray else key


def position_of(key: int) -> tuple[int, int]:
    return divmod(~key if key < 0 else key, 1 << _OFFSET_BITS)
