"""The audit's SQLite tables. They are in temporary files, so the audit's memory is bounded.

All of an audit's processes share the files `main` and `inputs`, so that two can write at once.
Each process has a `temp` of its own.

A `key` is an input's partition, offset and item as one integer, made by `key_of`.
"""

import os
import sqlite3
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from tempfile import TemporaryDirectory

_CACHE_KIB = 12 * 1024
_OFFSET_BITS, ITEM_BITS = 41, 10

_TABLES = """
-- For each input, the record that a worker decided on: the input itself, or its last forward.
CREATE TABLE IF NOT EXISTS inputs.causes (
    key INTEGER PRIMARY KEY, partition, origin, offset, standing, at_ms, value, headers, identity,
    hops, is_input_read, adapted
);
-- The dead letters.
CREATE TABLE IF NOT EXISTS inputs.letters (key INTEGER PRIMARY KEY, code, digest);
-- Outcomes and forwards whose input was not yet committed when the audit began.
CREATE TABLE IF NOT EXISTS inputs.later (key INTEGER PRIMARY KEY, id);

-- The settled events, and in `bodies` their bytes. `seq` is the order of reading. `clock` is the
-- latest timestamp so far in the event's topic partition, and orders events across topics.
-- `turn` orders those of one clock: it is the event's number if it has one, and else `seq`.
CREATE TABLE IF NOT EXISTS events (
    seq INTEGER PRIMARY KEY, key INTEGER, partition, standing, topic, clock, at_ms, identity, id,
    turn, is_numbered
);
CREATE TABLE IF NOT EXISTS bodies (seq INTEGER PRIMARY KEY, value);
-- The inputs that another app has settled into the same topic.
CREATE TABLE IF NOT EXISTS settled_by_others (key INTEGER PRIMARY KEY, app_id);
-- The events whose cause is absent, is not audited, or was read by another partition.
CREATE TABLE IF NOT EXISTS unusual_events (seq INTEGER PRIMARY KEY);
CREATE TABLE IF NOT EXISTS events_before_gap (seq INTEGER PRIMARY KEY);
CREATE TABLE IF NOT EXISTS refunds (charge, seq, PRIMARY KEY (charge, seq)) WITHOUT ROWID;
-- The running totals, the charges and the marks of voids, as the worker stored them.
CREATE TABLE IF NOT EXISTS carry_rows (
    partition, name, stored, PRIMARY KEY (partition, name)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS charge_rows (partition, name, value, PRIMARY KEY (partition, name));

-- Each running total, as the worker stored it, and as the audit begins it and has worked it out.
CREATE TEMP TABLE carries (
    partition, name, stored, start, running, PRIMARY KEY (partition, name)
) WITHOUT ROWID;
-- The charges as the audit has worked them out, and what each refund took from its charge.
CREATE TEMP TABLE balances (partition, name, value, PRIMARY KEY (partition, name));
CREATE TEMP TABLE taken (partition, name, value, PRIMARY KEY (partition, name));
-- What the laws have added up of each charge, and of each account that carries.
CREATE TEMP TABLE sums_for_laws (partition, name, value, PRIMARY KEY (partition, name));
-- Inputs for which no outcome was found, and whose outcome may have expired.
CREATE TEMP TABLE doubts (
    key INTEGER PRIMARY KEY, partition, interval, kind, identity, content, id
);
-- The sources of one partition's events that have been voided so far.
CREATE TEMP TABLE voided (source PRIMARY KEY, candidates) WITHOUT ROWID;
-- One partition's duplicate window.
CREATE TEMP TABLE id_rows (number INTEGER PRIMARY KEY, value);
"""


class Standing(IntEnum):
    """Where a record lies in relation to the offsets that are audited."""

    WITHIN = 0
    EARLIER = 1
    LATER = 2
    """Committed after the audit began."""
    INVALID = 3
    """It should not exist: it is forged, or a second outcome."""


def open_database(directory: str | None = None) -> sqlite3.Connection:
    """With no directory, the files have no names, and no other process can open them."""
    main, inputs = (str(Path(directory, name)) if directory else "" for name in ("main", "inputs"))
    database = sqlite3.connect(main)
    database.execute("PRAGMA temp_store = FILE")
    database.execute("ATTACH ? AS inputs", [inputs])
    database.execute("PRAGMA inputs.page_size = 16384")  # its rows are long, and read in order
    for name in ("main", "inputs", "temp"):
        for setting in ("journal_mode = OFF", "synchronous = OFF", f"cache_size = -{_CACHE_KIB}"):
            database.execute(f"PRAGMA {name}.{setting}")
    database.executescript(_TABLES)
    return database


def temporary_directory() -> TemporaryDirectory[str]:
    """Make one where SQLite would put a temporary file. Raises OperationalError, as SQLite does."""
    places = os.getenv("SQLITE_TMPDIR"), os.getenv("TMPDIR"), "/var/tmp", "/usr/tmp", "/tmp", "."
    for place in filter(None, places):
        with suppress(OSError):
            return TemporaryDirectory(prefix="halfcent-audit-", dir=place)
    raise sqlite3.OperationalError("no directory is writable")


def key_of(
    partition: int, offset: int, is_stray: bool = False, item: int | None = None
) -> int | None:
    """Give None for a position that is out of range.

    A stray is a record that a producer wrote straight to the forward topic. Its key is negative.
    """
    if not (
        0 <= partition < 2 ** (63 - _OFFSET_BITS - ITEM_BITS) and 0 <= offset < 2**_OFFSET_BITS
    ):
        return None
    key = (partition << _OFFSET_BITS | offset) << ITEM_BITS | (0 if item is None else item + 1)
    return ~key if is_stray else key


def position_of(key: int) -> tuple[int, int]:
    return divmod((~key if key < 0 else key) >> ITEM_BITS, 1 << _OFFSET_BITS)


def item_of(key: int) -> int | None:
    own = (~key if key < 0 else key) % (1 << ITEM_BITS)
    return own - 1 if own else None
