"""The identities that a file has used so far."""

import sqlite3
from collections.abc import Container, Sequence

from halfcent.files.options import NO_ID
from halfcent.records.transaction import Transaction
from halfcent.state.window import fingerprints


class SeenIds:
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
