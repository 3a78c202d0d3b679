"""Finding the event that a void takes back."""

import json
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

    def take_one(self, sources: list[str]) -> bool:
        """Give a void one of the events that it fits. False if earlier voids need them all.

        An id may have settled twice alike. An earlier void that fits both then makes way.
        """
        if self._take_free(sources):
            return True
        for source in sources:
            if self._take_free(self._candidates_of_void_on(source)):
                self._note(source, sources)
                return True
        return False

    def _take_free(self, sources: list[str]) -> bool:
        for source in sources:
            if not self._candidates_of_void_on(source):
                self._note(source, sources)
                return True
        return False

    def _candidates_of_void_on(self, source: str) -> list[str]:
        row = self._execute("SELECT candidates FROM voided WHERE source = ?", [source]).fetchone()
        return list(json.loads(row[0])) if row else []

    def _note(self, source: str, candidates: list[str]) -> None:
        self._execute("REPLACE INTO voided VALUES (?, ?)", [source, json.dumps(candidates)])
