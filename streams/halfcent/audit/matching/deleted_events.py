"""Finding events that were deleted, among those too old for a checkpoint to count them.

The duplicate window lists settled identities in order. Retention takes only the oldest events, so
an identity that is listed after the oldest remaining event must have an event too.
"""

from collections.abc import Iterator
from itertools import dropwhile, filterfalse

from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.state.rows import split_key
from halfcent.state.window import read_ids_row

_OLDEST = f"""
SELECT identity FROM events WHERE partition = ? AND standing = {Standing.WITHIN}
ORDER BY clock, turn LIMIT 1
"""


def check_deleted_events(
    snapshot: Snapshot, partition: AuditedPartition, cancelled: set[bytes]
) -> None:
    """A cancellation uses an identity up, and has no event."""
    execute, since_ms = snapshot.database.execute, partition.cut.remembered_since_ms
    oldest = execute(_OLDEST, [partition.number]).fetchone()
    if not oldest or since_ms is None or partition.events_from == 0:
        return
    if partition.events_from and partition.marks[partition.events_from].decided_ms < since_ms:
        return
    _read_rows(snapshot, partition)
    identities = _identities(snapshot, partition)
    if oldest[0] in _identities(snapshot, partition):
        identities = dropwhile(oldest[0].__ne__, identities)
    elif oldest[0] in _identities(snapshot, None):
        return
    for identity in filterfalse(cancelled.__contains__, identities):
        if not execute("SELECT 1 FROM events WHERE identity = ?", [identity]).fetchone():
            query = "SELECT key, id FROM doubts WHERE identity = ? ORDER BY key"
            key, identifier = execute(query, [identity]).fetchone() or (None, None)
            execute("DELETE FROM doubts WHERE key = ?", [key])
            snapshot.report.differ(
                "missing",
                f"partition {partition.number} settled it, and has older events than that",
                identifier,
                None if key is None else snapshot.source_of(key),
            )


def _read_rows(snapshot: Snapshot, partition: AuditedPartition) -> None:
    log, place = snapshot.log, (snapshot.topics.ids, partition.number)
    snapshot.database.execute("DELETE FROM id_rows")
    for chunk in log.read(place, log.start(place), log.end(place)):
        rows = [(int(split_key(record.key or b"")[1]), record.value) for record in chunk.records]
        snapshot.database.executemany("REPLACE INTO id_rows VALUES (?, ?)", rows)


def _identities(snapshot: Snapshot, up_to_cut_of: AuditedPartition | None) -> Iterator[bytes]:
    query = "SELECT value FROM id_rows WHERE value IS NOT NULL ORDER BY number"
    for (row,) in snapshot.database.execute(query):
        arrived_ms, identities = read_ids_row(row)
        if up_to_cut_of and arrived_ms > up_to_cut_of.cut.decided_ms:
            return
        yield from identities
