"""A partition's running totals, as the audit works them out."""

import sqlite3
from collections.abc import Iterator

_CACHED_MAX = 50_000
_BEGIN = """
INSERT INTO carries SELECT partition, name, stored, '0' FROM carry_rows WHERE partition = ?
"""
_SAVE = """
INSERT INTO carries VALUES (?, ?, '0', ?) ON CONFLICT DO UPDATE SET running = excluded.running
"""


class RunningTotals:
    def __init__(self, database: sqlite3.Connection, partition: int) -> None:
        self._database = database
        self._home = partition
        self._cached: dict[str, int] = {}
        database.execute(_BEGIN, [partition])

    @property
    def is_empty(self) -> bool:
        query = "SELECT 1 FROM carries WHERE partition = ? LIMIT 1"
        return self._database.execute(query, [self._home]).fetchone() is None

    def advance(self, name: str, amount: int) -> int:
        """Add to a total, and give what it was before."""
        before = self._cached.get(name)
        if before is None:
            if len(self._cached) >= _CACHED_MAX:
                self._save()
            query = "SELECT running FROM carries WHERE partition = ? AND name = ?"
            row = self._database.execute(query, [self._home, name]).fetchone()
            before = int(row[0]) if row else 0
        self._cached[name] = before + amount
        return before

    def rewind(self) -> None:
        """Begin each total at what is stored, less all that has been added to it."""
        self._save()
        self._database.create_function("minus", 2, lambda a, b: str(int(a) - int(b)))
        update = "UPDATE carries SET running = minus(stored, running) WHERE partition = ?"
        self._database.execute(update, [self._home])

    def with_stored(self) -> Iterator[tuple[str, int, int]]:
        """Give each name, its stored total, and the audit's."""
        self._save()
        query = "SELECT name, stored, running FROM carries WHERE partition = ?"
        for name, stored, running in self._database.execute(query, [self._home]):
            yield name, int(stored), int(running)

    def _save(self) -> None:
        rows = ((self._home, name, str(total)) for name, total in self._cached.items())
        self._database.executemany(_SAVE, rows)
        self._cached.clear()
