"""Settling a file's transactions as a worker would, with no Kafka."""

import sqlite3
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import closing
from itertools import islice

from halfcent.files.options import NO_ID, Row
from halfcent.settlement.books import Books
from halfcent.settlement.carry import Carries
from halfcent.settlement.ledger import Ledger
from halfcent.settlement.rejection import Rejection
from halfcent.settlement.rows import Rows
from halfcent.settlement.rulebook import Rulebook
from halfcent.settlement.settle import Settler
from halfcent.settlement.transaction import Transaction
from halfcent.settlement.window import fingerprints

_BATCH_ROWS = 2000


class DiskMemory:
    """Remembers every identity of a file in a temporary database, so memory stays flat."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.execute("PRAGMA journal_mode = OFF")
        self._database.execute("CREATE TABLE seen (identity PRIMARY KEY, content) WITHOUT ROWID")

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        execute = self._database.execute
        repeats = {}
        for position, row in enumerate(zip(*fingerprints(transactions), strict=True)):
            if transactions[position].id == NO_ID:
                continue
            is_new = position not in refused
            if is_new and execute("INSERT OR IGNORE INTO seen VALUES (?, ?)", row).rowcount:
                continue
            if seen := execute("SELECT content FROM seen WHERE identity = ?", row[:1]).fetchone():
                repeats[position] = seen[0] == row[1]
        return repeats

    def close(self) -> None:
        self._database.close()


def settle_rows(
    rows: Iterable[Row], rulebook: Rulebook, on_rejection: Callable[[int, Rejection], None]
) -> Books:
    drift_rows = Rows(0, {})
    ledger = Ledger(drift_rows)
    remaining = iter(rows)
    with closing(DiskMemory()) as memory:
        settler = Settler(rulebook, memory, Carries(Rows(0, {})), ledger)
        while batch := list(islice(remaining, _BATCH_ROWS)):
            rejected = [(line, why) for line, why in batch if isinstance(why, Rejection)]
            read = [
                (line, content) for line, content in batch if not isinstance(content, Rejection)
            ]
            settlement = settler.settle([content for _, content in read], [0] * len(read), 0)
            rejected += [(read[position][0], why) for position, why in settlement.rejected.items()]
            for line, why in sorted(rejected, key=lambda pair: pair[0]):
                ledger.note_rejection(why, f"line {line}", 0)
                on_rejection(line, why)
    ledger.write(0)
    books = Books()
    books.feed_all(drift_rows.take_changes())
    return books
