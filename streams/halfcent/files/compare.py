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
from halfcent.settlement.groups import Group
from halfcent.settlement.settle import Settler
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.rows import Changes, Rows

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
        self._drift_rows, self._carry_rows = Rows(0, {}), Rows(0, self._spilled)
        self._ledger = Ledger(self._drift_rows, {}, 0)
        self._ledger.adopt_terms(rulebook, {}, 0)
        self._carries = Carries(self._carry_rows)
        self._charges = Charges(self._carry_rows, self._ledger.progress)
        self._settler = Settler(rulebook, self._ids, self._carries, self._charges, self._ledger)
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
        groups = self._settler.settle(batch, now_ms())
        self._ledger.progress.skipped += batch.outcomes.count(Outcome.SKIPPED)
        for index in batch.indexes_with(Outcome.SETTLED):
            if warnings := batch.transactions[index].warnings:
                self._ledger.note_warnings(warnings, source(index), 0)
                self._on_warnings(source(index), warnings)
        for index, why in batch.rejections():
            self._ledger.note_rejection(why, source(index), 0)
            self._on_rejection(source(index), why)
        return groups

    def totals(self, may_skip: bool) -> Totals:
        self._ledger.progress.may_skip = may_skip
        self._ledger.write(now_ms())
        totals = Totals()
        totals.feed_all(self._drift_rows.take_changes())
        return totals

    def _spill(self) -> None:
        self._since_spill = 0
        self._carries.write(self._ledger.progress.commit)
        self._charges.write()
        self._spilled.update(self._carry_rows.take_changes())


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
