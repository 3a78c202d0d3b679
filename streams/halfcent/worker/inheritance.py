"""Copying the old app's rows into a partition of the app that has taken over."""

import logging
import sqlite3
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping
from contextlib import ExitStack

from halfcent.errors import StateError
from halfcent.files.seen_ids import temporary_database
from halfcent.settings.model import Settings
from halfcent.state.inheritance import Heir, inherited_rows, last_progress
from halfcent.state.rows import Changes, is_counted, row_key, split_key
from halfcent.state.stored import CARRY, DRIFT, IDS, SUCCESSOR, TABLES, Predecessor
from halfcent.state.window import entries_in
from halfcent.wire.pace import Pace
from halfcent.wire.reader import Reader
from halfcent.worker.changelogs import Replay
from halfcent.worker.read_back import READINGS_MAX, RowCounts, miscount

log = logging.getLogger(__name__)


class NotYetInherited(Exception):
    """A partition cannot be read back until it has copied this app's rows."""

    def __init__(self, predecessor: Predecessor) -> None:
        self.predecessor = predecessor


class _TableOnDisk:
    """One partition's rows, in a temporary file, so that memory stays flat."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.execute("CREATE TABLE rows (name TEXT PRIMARY KEY, value) WITHOUT ROWID")

    def apply(self, changes: Changes) -> None:
        rows = ((split_key(key)[1], value) for key, value in changes.items())
        self._database.executemany("REPLACE INTO rows VALUES (?, ?)", rows)

    def get(self, name: str) -> bytes | None:
        row = self._database.execute("SELECT value FROM rows WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def items(self) -> Iterator[tuple[str, bytes]]:
        return self._database.execute("SELECT name, value FROM rows WHERE value IS NOT NULL")


async def inherited_commits(
    settings: Settings, heir: Heir, reader: Reader, pace: Pace, say: Callable[[str], None]
) -> AsyncGenerator[dict[str, Changes], None]:
    """Give the rows of one commit after another, by table. Each must commit before the next."""
    old_id, names = heir.predecessor.app_id, settings.of_app(heir.predecessor.app_id).topics
    places = {table: (getattr(names, table), heir.source) for table in TABLES}
    replay = Replay(reader, places, lambda text: say(f"inheriting from app {old_id}, {text}"))
    await replay.find_bounds()
    found_before: RowCounts | None = None
    for _ in range(READINGS_MAX):
        with ExitStack() as files:
            old = {
                table: _TableOnDisk(files.enter_context(temporary_database())) for table in TABLES
            }
            replay.begin_at(replay.starts)
            for table in TABLES:
                async for _, changes in replay.read(table):
                    old[table].apply(changes)
            problem = miscount(last_progress(old[DRIFT]), found := _counts(old), found_before)
            if not (problem := problem if old[DRIFT].get(SUCCESSOR) else "its end is not recorded"):
                say(f"inheriting from app {old_id}, writing its tables")
                for commit in _in_commits(inherited_rows(heir, old), pace):
                    yield commit
                log.info("Partition %d has inherited from app %s", heir.number, old_id)
                return
        found_before = found
    raise StateError(
        f"partition {heir.number} cannot inherit from partition {heir.source} of app {old_id}, as "
        f"{problem}. Restore {', '.join(names.changelogs)}, and start again."
    )


def _counts(old: Mapping[str, _TableOnDisk]) -> RowCounts:
    counts = {IDS: sum(entries_in(row) for _, row in old[IDS].items())}
    for table in (CARRY, DRIFT):
        # The take-over wrote the successor, after the last commit had counted.
        names = (name for name, _ in old[table].items() if name != SUCCESSOR)
        counts[table] = sum(is_counted(row_key(0, name)) for name in names)
    return counts


def _in_commits(
    rows: Iterator[tuple[str, bytes, bytes]], pace: Pace
) -> Iterator[dict[str, Changes]]:
    commit: dict[str, Changes] = {}
    size_bytes = 0
    for table, key, value in rows:
        if size_bytes >= pace.bytes_max:
            yield commit
            commit, size_bytes = {}, 0
        commit.setdefault(table, {})[key] = value
        size_bytes += len(key) + len(value)
    yield commit
