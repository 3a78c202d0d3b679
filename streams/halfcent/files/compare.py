"""Settling transactions as a worker would, with no Kafka and no lasting state."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.clock import now_ms
from halfcent.files.options import Content, RowRun
from halfcent.files.seen_ids import SeenIds
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import UNREAD, Transaction
from halfcent.reports.totals import Totals
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.books import Books
from halfcent.settlement.groups import Group
from halfcent.settlement.weighing import weighed_spans
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import CARRY, DRIFT, IDS

BATCH_ROWS = 2000
_ROWS_BETWEEN_SPILLS = 20_000
_WEIGHT_BYTES_MAX = 3_000_000


class Placed(NamedTuple):
    batch: Batch
    source: Callable[[int], str]
    """Says where the record at an index came from, such as `line 7`."""

    def part(self, span: slice) -> "Placed":
        return Placed(self.batch.part(span), lambda index: self.source(span.start + index))


def batches_of(runs: Iterable[RowRun]) -> Iterator[Placed]:
    rows = (row for run in runs for row in zip(*run, strict=True))
    while some := list(islice(rows, BATCH_ROWS)):
        yield _placed([line for line, _ in some], [content for _, content in some])


def _placed(lines: list[int], contents: list[Content]) -> Placed:
    batch = Batch([read if isinstance(read, Transaction) else UNREAD for read in contents])
    for index, read in enumerate(contents):
        if not isinstance(read, Transaction):
            batch.outcomes[index] = read or Outcome.SKIPPED
    return Placed(batch, lambda index: f"line {lines[index]}")


class DryRun:
    """Forgets no id, carry or charge. They go to the database, so memory stays flat."""

    def __init__(self, rulebook: Rulebook, database: sqlite3.Connection) -> None:
        self._spilled = _TemporaryTable(database)
        self._drift_table: Changes = {}
        self._totals = Totals()
        self._has_shadow = rulebook.terms.live_from is not None
        rows = {IDS: Rows(0, {}), CARRY: Rows(0, self._spilled), DRIFT: Rows(0, self._drift_table)}
        self._books = Books(rulebook, rows, memory=SeenIds(database))
        self._rows_since_spill = self._weight_since_spill = 0

    def settle(self, batches: Iterable[Placed]) -> Iterator[tuple[Placed, list[Group]]]:
        """A batch whose refunds cause much work is cut into parts."""
        for placed in batches:
            transactions, charges = placed.batch.transactions, self._books.charges
            for span, weight in weighed_spans(transactions, charges, _WEIGHT_BYTES_MAX):
                part = placed.part(span)
                yield part, self._settle(part, weight)

    def _settle(self, placed: Placed, weight_bytes: int) -> list[Group]:
        batch, source = placed
        if (
            self._rows_since_spill >= _ROWS_BETWEEN_SPILLS
            or self._weight_since_spill >= _WEIGHT_BYTES_MAX
        ):
            self._spill()
        self._rows_since_spill += len(batch.outcomes)
        self._weight_since_spill += weight_bytes
        groups = self._books.settler.settle(batch, now_ms())
        self._books.tally(map(_as_live, groups) if self._has_shadow else groups)
        self._books.note_outcomes(batch, source, 0)
        return groups

    def totals(self, may_skip: bool) -> Totals:
        self._books.progress.may_skip = may_skip
        self._spill()
        return self._totals

    def _spill(self) -> None:
        self._rows_since_spill = self._weight_since_spill = 0
        changes = self._books.take_changes(now_ms())
        self._spilled.update(changes[CARRY])
        self._drift_table.update(changes[DRIFT])
        self._totals.feed_all(changes[DRIFT])


def _as_live(group: Group) -> Group:
    """A comparison covers both sides of `live_from`."""
    return group._replace(bookings=[replace(own, is_shadow=False) for own in group.bookings])


class _TemporaryTable:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._database.execute("CREATE TABLE rows (key PRIMARY KEY, value) WITHOUT ROWID")

    def get(self, key: bytes) -> bytes | None:
        row = self._database.execute("SELECT value FROM rows WHERE key = ?", [key]).fetchone()
        return row[0] if row else None

    def update(self, changes: Changes) -> None:
        self._database.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?)", changes.items())
