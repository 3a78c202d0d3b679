"""Settling transactions as a worker would, with no Kafka and no lasting state."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

from halfcent.clock import now_ms
from halfcent.files.options import Content, RowRun
from halfcent.files.seen_ids import SeenIds
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import UNREAD, Transaction
from halfcent.records.warning import EventWarning
from halfcent.reports.totals import Totals
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.books import Books
from halfcent.settlement.groups import Group
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import CARRY, DRIFT, IDS

BATCH_ROWS = 2000
_ROWS_BETWEEN_SPILLS = 20_000


class Placed(NamedTuple):
    batch: Batch
    source: Callable[[int], str]
    """Says where the record at an index came from, such as `line 7`."""


def batches_of(runs: Iterable[RowRun]) -> Iterator[Placed]:
    lines: list[int] = []
    contents: list[Content] = []
    for run in runs:
        lines += run.lines
        contents += run.contents
        while len(lines) >= BATCH_ROWS:
            yield _placed(lines[:BATCH_ROWS], contents[:BATCH_ROWS])
            del lines[:BATCH_ROWS], contents[:BATCH_ROWS]
    if lines:
        yield _placed(lines, contents)


def _placed(lines: list[int], contents: list[Content]) -> Placed:
    batch = Batch([read if isinstance(read, Transaction) else UNREAD for read in contents])
    for index, read in enumerate(contents):
        if not isinstance(read, Transaction):
            batch.outcomes[index] = read or Outcome.SKIPPED
    return Placed(batch, lambda index: f"line {lines[index]}")


class DryRun:
    """Forgets no id, carry or charge. They go to temporary databases, so memory stays flat."""

    def __init__(
        self,
        rulebook: Rulebook,
        on_rejection: Callable[[str, Rejection], None],
        on_warnings: Callable[[str, Iterable[EventWarning]], None],
    ) -> None:
        self._on_rejection, self._on_warnings = on_rejection, on_warnings
        self._ids, self._spilled = SeenIds(), _TemporaryTable()
        self._drift_table: Changes = {}
        self._totals = Totals()
        rows = {IDS: Rows(0, {}), CARRY: Rows(0, self._spilled), DRIFT: Rows(0, self._drift_table)}
        self._books = Books(rulebook, rows, memory=self._ids)
        self._since_spill = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ids.close()
        self._spilled.close()

    def settle(self, placed: Placed) -> list[Group]:
        batch, source = placed
        if self._since_spill >= _ROWS_BETWEEN_SPILLS:
            self._spill()
        self._since_spill += len(batch.outcomes)
        groups = self._books.settler.settle(batch, now_ms())
        self._books.tally(groups)
        self._books.note_outcomes(batch, source, 0)
        for index, warnings in batch.warnings():
            self._on_warnings(source(index), warnings)
        for index, why in batch.rejections():
            self._on_rejection(source(index), why)
        return groups

    def totals(self, may_skip: bool) -> Totals:
        self._books.progress.may_skip = may_skip
        self._spill()
        return self._totals

    def _spill(self) -> None:
        self._since_spill = 0
        changes = self._books.take_changes(now_ms())
        self._spilled.update(changes[CARRY])
        self._drift_table.update(changes[DRIFT])
        self._totals.feed_all(changes[DRIFT])


class _TemporaryTable:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.execute("PRAGMA journal_mode = OFF")
        self._database.execute("CREATE TABLE rows (key PRIMARY KEY, value) WITHOUT ROWID")
        self._is_empty = True

    def get(self, key: bytes) -> bytes | None:
        if self._is_empty:
            return None
        row = self._database.execute("SELECT value FROM rows WHERE key = ?", [key]).fetchone()
        return row[0] if row else None

    def update(self, changes: Changes) -> None:
        self._is_empty &= not changes
        self._database.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?)", changes.items())

    def close(self) -> None:
        self._database.close()
