"""Replaying a partition's changelogs into the tables, and saying how far that has come."""

import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

from faust.types import AppT

from halfcent.records.envelope import Chunk
from halfcent.settings.model import Settings
from halfcent.state.rows import Changes, Rows, row_key
from halfcent.state.stored import TABLES
from halfcent.wire.reader import Place, Reader

log = logging.getLogger(__name__)

_LOG_SECONDS = 5


class Replay:
    """The partition's last writer must have been fenced, so that the ends are final.

    Faust's own recovery aims at a cached end offset, stalls on transaction markers, and carries
    on after an error.
    """

    def __init__(
        self, reader: Reader, places: Mapping[str, Place], say: Callable[[str], None]
    ) -> None:
        self._reader = reader
        self._places = places
        self._say = say
        self.starts: dict[str, int] = {}
        self.ends: dict[str, int] = {}
        self._positions: dict[str, int] = {}
        self._to_read = 0
        self._log_at = time.monotonic() + _LOG_SECONDS

    async def find_bounds(self) -> None:
        starts = await self._reader.start_offsets(self._places.values())
        ends = await self._reader.end_offsets(self._places.values())
        self.starts = {table: starts[place] for table, place in self._places.items()}
        self.ends = {table: ends[place] for table, place in self._places.items()}
        self.begin_at(self.starts)

    async def has_grown(self) -> bool:
        """If so, this worker has been fenced in turn."""
        ends = await self._reader.end_offsets(self._places.values())
        return any(ends[place] != self.ends[table] for table, place in self._places.items())

    def begin_at(self, offsets: Mapping[str, int]) -> None:
        self._positions |= offsets
        self._to_read = self._left()

    async def read(self, table: str) -> AsyncIterator[tuple[Chunk, Changes]]:
        place = self._places[table]
        async for chunk in self._reader.read(place, self._positions[table], self.ends[table]):
            yield chunk, {record.key or b"": record.value for record in chunk.records}
            self._positions[table] = chunk.next_offset
            percent = 100 * (self._to_read - self._left()) // max(self._to_read, 1)
            text = f"recovering its tables: {percent}% of {self._to_read:,} offsets"
            self._say(text)
            if time.monotonic() > self._log_at:
                self._log_at = time.monotonic() + _LOG_SECONDS
                log.info("Partition %d: %s", place[1], text)

    def _left(self) -> int:
        return sum(max(self.ends[table] - at, 0) for table, at in self._positions.items())


class Tables:
    """The Faust tables, which hold committed rows only."""

    def __init__(self, app: AppT, settings: Settings) -> None:
        self._tables: dict[str, Any] = {
            name: app.Table(name, key_type=bytes, value_type=bytes) for name in TABLES
        }
        self.changelogs: dict[str, str] = {name: getattr(settings.topics, name) for name in TABLES}

    async def recover(self, name: str, partition: int, replay: Replay) -> Rows:
        rows: Changes = {}
        async for _, changes in replay.read(name):
            rows |= changes
            for key in [key for key, value in changes.items() if value is None]:
                del rows[key]
        self._tables[name].raw_update(rows)
        return Rows(partition, self._tables[name].data.data, list(rows))

    def apply(self, changes: Mapping[str, Changes]) -> None:
        """Take in the rows of a transaction that has committed."""
        for name, rows in changes.items():
            store = self._tables[name].data.data
            store.update(rows)
            for key in [key for key, value in rows.items() if value is None]:
                del store[key]

    def forget(self, partition: int) -> None:
        prefix = row_key(partition, "")
        for table in self._tables.values():
            for key in [key for key in table.data if key.startswith(prefix)]:
                del table.data[key]
