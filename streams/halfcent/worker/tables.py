"""The Faust tables, which hold committed rows only."""

from collections.abc import Mapping
from typing import Any

from faust.types import AppT

from halfcent.settings.model import Settings
from halfcent.state.rows import Changes, Rows, row_key
from halfcent.state.stored import TABLES
from halfcent.worker.changelogs import Replay


class Tables:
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
