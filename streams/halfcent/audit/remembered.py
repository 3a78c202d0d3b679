"""Holding the oldest events that are left against the duplicate window, which lists them in order.

Between the oldest event and the first checkpoint there is no count to go by. While the window
reaches back that far, it tells an event that was deleted from one that has expired.
"""

from collections.abc import Iterator
from itertools import dropwhile

from halfcent.audit.home import Home
from halfcent.audit.snapshot import Snapshot
from halfcent.state.rows import split_key
from halfcent.state.window import read_ids_row

_OLDEST = "SELECT identity FROM events WHERE home = ? AND standing = 0 ORDER BY clock, seq LIMIT 1"


def check_remembered(snapshot: Snapshot, home: Home) -> None:
    execute, since_ms = snapshot.scratch.execute, home.cut.remembered_since_ms
    oldest = execute(_OLDEST, [home.number]).fetchone()
    if not oldest or since_ms is None or home.events_from == 0:
        return
    if home.events_from and home.marks[home.events_from].decided_ms < since_ms:
        return
    _read_rows(snapshot, home)
    identities = _identities(snapshot, home)
    if oldest[0] in _identities(snapshot, home):
        identities = dropwhile(oldest[0].__ne__, identities)
    elif oldest[0] in _identities(snapshot, None):
        return
    for identity in identities:
        if not execute("SELECT 1 FROM events WHERE identity = ?", [identity]).fetchone():
            query = "SELECT key, id FROM doubts WHERE identity = ? ORDER BY key"
            key, identifier = execute(query, [identity]).fetchone() or (None, None)
            execute("DELETE FROM doubts WHERE key = ?", [key])
            snapshot.report.differ(
                "missing",
                f"partition {home.number} settled it, and has older events than that",
                identifier,
                None if key is None else snapshot.source_of(key),
            )


def _read_rows(snapshot: Snapshot, home: Home) -> None:
    log, place = snapshot.log, (snapshot.topics.ids, home.number)
    snapshot.scratch.execute("DELETE FROM id_rows")
    for chunk in log.read(place, log.start(place), log.end(place)):
        rows = [(int(split_key(record.key or b"")[1]), record.value) for record in chunk.records]
        snapshot.scratch.executemany("REPLACE INTO id_rows VALUES (?, ?)", rows)


def _identities(snapshot: Snapshot, up_to_cut_of: Home | None) -> Iterator[bytes]:
    query = "SELECT value FROM id_rows WHERE value IS NOT NULL ORDER BY number"
    for (row,) in snapshot.scratch.execute(query):
        arrived_ms, identities = read_ids_row(row)
        if up_to_cut_of and arrived_ms > up_to_cut_of.cut.decided_ms:
            return
        yield from identities
