"""The Faust tables, which hold committed rows only."""

from collections.abc import Mapping
from typing import Any

from faust.types import AppT

from halfcent.settings.model import Settings
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import TABLES
from halfcent.wire.reader import Reader


class Tables:
    def __init__(self, app: AppT, settings: Settings) -> None:
        self._tables: dict[str, Any] = {
            name: app.Table(name, key_type=bytes, value_type=bytes) for name in TABLES
        }
        self.changelogs: dict[str, str] = {name: getattr(settings.topics, name) for name in TABLES}

    async def recover(self, partition: int, reader: Reader) -> dict[str, Rows]:
        """Replay a partition's changelogs to their end. Its writer must have been fenced first.

        Faust's own recovery aims at a cached end offset, stalls on transaction markers, and
        carries on after an error.
        """
        recovered = {}
        for name, topic in self.changelogs.items():
            rows: dict[bytes, bytes] = {}
            async for records in reader.read_whole(await reader.end_offsets([(topic, partition)])):
                for record in records:
                    if record.value is None:
                        rows.pop(record.key or b"", None)
                    else:
                        rows[record.key or b""] = record.value
            self._tables[name].raw_update(rows)
            recovered[name] = Rows(partition, self._tables[name].data, list(rows))
        return recovered

    def apply(self, changes: Mapping[str, Changes]) -> None:
        """Take in the rows of a transaction that has committed."""
        for name, rows in changes.items():
            store = self._tables[name].data
            for key, value in rows.items():
                if value is None:
                    store.pop(key, None)
                else:
                    store[key] = value

    def forget(self, partition: int) -> None:
        prefix = b"%d/" % partition
        for table in self._tables.values():
            for key in [key for key in table.data if key.startswith(prefix)]:
                del table.data[key]
