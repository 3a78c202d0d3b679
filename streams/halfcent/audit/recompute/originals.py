"""Finding the event that a void takes back."""

import sqlite3

from halfcent.audit.reading.database import Standing
from halfcent.records.event import SettledEvent, decode_event
from halfcent.state.window import identity_hash

_EVENTS = f"""
SELECT value FROM events JOIN bodies USING (seq)
WHERE identity = ? AND standing IN ({Standing.WITHIN}, {Standing.EARLIER}) ORDER BY seq
"""


class Originals:
    """The events that one partition's voids may take back."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._execute = database.execute
        self._execute("DELETE FROM voided")

    def of(self, account: str | None, identifier: str) -> list[SettledEvent]:
        rows = self._execute(_EVENTS, [identity_hash(account, identifier)])
        return [decode_event(value) for (value,) in rows]

    def is_voided(self, event: SettledEvent) -> bool:
        return bool(
            self._execute("SELECT 1 FROM voided WHERE source = ?", [event.source]).fetchone()
        )

    def note_voided(self, event: SettledEvent) -> None:
        self._execute("REPLACE INTO voided VALUES (?)", [event.source])
