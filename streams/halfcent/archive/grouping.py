"""Adding amounts up by a key, in a temporary file, as there may be millions of keys."""

import sqlite3
from collections.abc import Iterable, Iterator
from decimal import Decimal

import msgspec

from halfcent.archive.sqlite import numeric_add
from halfcent.money.amounts import EXACT, ZERO, plain

Values = tuple[str | None, ...]
"""None stands for an event that has no such value."""

_IN_MEMORY_MAX = 20_000
_CREATE = """
CREATE TABLE sums (place PRIMARY KEY, key, events, settled_total, drift) WITHOUT ROWID
"""
_ADD = """
INSERT INTO sums VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    events = events + excluded.events,
    settled_total = numeric_add(settled_total, excluded.settled_total),
    drift = numeric_add(drift, excluded.drift)
"""
_decode_key = msgspec.json.Decoder(Values).decode


class Total(msgspec.Struct, gc=False):
    events: int = 0
    settled: Decimal = ZERO
    drift: Decimal = ZERO

    def add(self, other: "Total") -> None:
        self.events += other.events
        self.settled = EXACT.add(self.settled, other.settled)
        self.drift = EXACT.add(self.drift, other.drift)

    def __neg__(self) -> "Total":
        return Total(-self.events, EXACT.minus(self.settled), EXACT.minus(self.drift))

    def __bool__(self) -> bool:
        return bool(self.events or self.settled or self.drift)


class Grouping:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._latest: dict[Values, Total] = {}
        database.create_function("numeric_add", 2, numeric_add)
        database.execute(_CREATE)

    def add(self, key: Values, total: Total) -> None:
        if (known := self._latest.get(key)) is None:
            if len(self._latest) >= _IN_MEMORY_MAX:
                self._store()
            known = self._latest[key] = Total()
        known.add(total)

    def add_all(self, entries: Iterable[tuple[Values, Total]]) -> None:
        for key, total in entries:
            self.add(key, total)

    def in_order(self) -> Iterator[tuple[Values, Total]]:
        """A missing value comes after all others. What adds up to nothing is left out."""
        self._store()
        for _, key, events, *amounts in self._database.execute("SELECT * FROM sums ORDER BY 1"):
            if total := Total(events, *map(Decimal, amounts)):
                yield _decode_key(key), total

    def _store(self) -> None:
        rows = (
            (
                _place(key),
                msgspec.json.encode(key),
                own.events,
                plain(own.settled),
                plain(own.drift),
            )
            for key, own in self._latest.items()
        )
        self._database.executemany(_ADD, rows)
        self._latest.clear()


def _place(key: Values) -> bytes:
    """Give bytes that sort as the key does. UTF-8 never has the byte 0xFF."""
    parts = (b"\xff" if own is None else own.encode().replace(b"\0", b"\0\xff") for own in key)
    return b"\0\0".join(parts)
