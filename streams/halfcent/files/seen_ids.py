"""The identities that a file has used so far."""

import sqlite3
from collections.abc import Container, Sequence
from contextlib import closing
from itertools import chain, count

from halfcent.columns import pick
from halfcent.files.options import NO_ID
from halfcent.records.transaction import Transaction
from halfcent.state.window import fingerprints

_CACHE_KIB = 16 * 1024
_INSERT_ROWS = 200

# An identity's hash takes two integers, which SQLite binds and compares faster than a blob.
_CREATE = "CREATE TABLE seen (high, low, content, number, PRIMARY KEY (high, low)) WITHOUT ROWID"
# `note_repeat` gives NULL, so the row that came first stays as it is.
_INSERT = """
    INSERT INTO seen VALUES {} ON CONFLICT (high, low) DO UPDATE SET content = content
    WHERE note_repeat(excluded.number, excluded.content = content)
"""
_INSERT_ONE = _INSERT.format("(?, ?, ?, ?)")
_INSERT_MANY = _INSERT.format(", ".join(["(?, ?, ?, ?)"] * _INSERT_ROWS))
_LOOK_UP = """
    SELECT note_repeat(?4, content = ?3) FROM seen WHERE high = ?1 AND low = ?2 AND number < ?4
"""


def temporary_database() -> closing[sqlite3.Connection]:
    database = sqlite3.connect("")
    database.execute("PRAGMA journal_mode = OFF")
    database.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
    return closing(database)


class SeenIds:
    """Remembers every identity of a file in a temporary database, so memory stays flat."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._count = 0
        self._repeats: dict[int, int] = {}
        """By the number of each repeat, whether its content is the same."""
        self._database = database
        self._database.execute(_CREATE)
        self._database.create_function("note_repeat", 2, self._repeats.__setitem__)

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        positions = [at for at, t in enumerate(transactions) if t.id != NO_ID]
        identities, contents = map(_as_integers, fingerprints(pick(transactions, positions)))
        first, self._count = self._count, self._count + len(positions)
        rows = list(zip(identities[::2], identities[1::2], contents, count(first)))
        self._insert([row for at, row in zip(positions, rows, strict=True) if at not in refused])
        for at, row in zip(positions, rows, strict=True) if refused else ():
            if at in refused:
                self._database.execute(_LOOK_UP, row)
        repeats = {positions[n - first]: bool(same) for n, same in sorted(self._repeats.items())}
        self._repeats.clear()
        return repeats

    def _insert(self, rows: list[tuple[int, int, int, int]]) -> None:
        rest = len(rows) - len(rows) % _INSERT_ROWS
        for start in range(0, rest, _INSERT_ROWS):
            values = list(chain.from_iterable(rows[start : start + _INSERT_ROWS]))
            self._database.execute(_INSERT_MANY, values)
        self._database.executemany(_INSERT_ONE, rows[rest:])


def _as_integers(hashes: list[bytes]) -> list[int]:
    return memoryview(b"".join(hashes)).cast("q").tolist()
