"""Finding identities that were settled twice while they should have been remembered."""

from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.snapshot import CLOCK_SKEW_MS, Snapshot
from halfcent.audit.reading.terms import EventMoment
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.records.event import decode_event

_DAY_MS = 86_400_000

_NOTE_REPEATED = """
CREATE TEMP TABLE repeated AS SELECT identity FROM events GROUP BY 1 HAVING count(*) > 1
"""
# Events are numbered back from the cut, since the oldest may be gone.
_REPEATED = f"""
SELECT e.*, c.at_ms FROM (
    SELECT seq, identity, key, id, partition, standing, at_ms, clock,
        row_number() OVER (PARTITION BY partition ORDER BY clock DESC, turn DESC) AS from_end
    FROM events WHERE standing IN ({Standing.WITHIN}, {Standing.EARLIER})
) e LEFT JOIN causes c USING (key)
WHERE e.identity IN repeated ORDER BY e.identity, clock, from_end DESC
"""


class _Event(NamedTuple):
    seq: int
    identity: bytes
    key: int
    id: str
    partition: int
    standing: int
    at_ms: int
    clock: int
    from_end: int
    published_ms: int | None


def check_settled_twice(snapshot: Snapshot) -> None:
    execute = snapshot.database.execute
    execute(_NOTE_REPEATED)
    if not execute("SELECT 1 FROM repeated").fetchone():
        return
    events = (
        event
        for event in map(_Event._make, execute(_REPEATED))
        if event.partition in snapshot.partitions
    )
    for _, alike in groupby(events, attrgetter("identity")):
        for first, second in pairwise(alike):
            if second.standing != Standing.WITHIN:
                continue
            if _is_within_window(snapshot, first, second):
                span = "the duplicate window"
            elif _is_still_refundable(snapshot, first, second):
                span = "its refundable_days"
            else:
                continue
            message = f"its account and id were already settled, within {span}"
            snapshot.differ("doubled", message, second.key, second.id)


def _is_still_refundable(snapshot: Snapshot, first: _Event, second: _Event) -> bool:
    """Only a policy that remembers charges looks among them for a repeat."""
    days = _refundable_days(snapshot, first)
    is_in_time = second.at_ms - first.at_ms < days * _DAY_MS - CLOCK_SKEW_MS
    return bool(days and is_in_time and _refundable_days(snapshot, second))


def _refundable_days(snapshot: Snapshot, row: _Event) -> int:
    query = "SELECT value FROM bodies WHERE seq = ?"
    event = decode_event(snapshot.database.execute(query, [row.seq]).fetchone()[0])
    if event.void_of:
        return 0
    periods = snapshot.partitions[row.partition].terms_history.refundable_under(event)
    refundable = (
        periods[0].stored.versions[event.policy].definition.kind(Refundable) if periods else None
    )
    return (refundable and refundable.refundable_days) or 0


def _is_within_window(snapshot: Snapshot, first: _Event, second: _Event) -> bool:
    partition = snapshot.partitions[second.partition]
    number = partition.cut.settled - second.from_end
    earlier = (
        partition.cut.settled - first.from_end if first.partition == second.partition else number
    )
    # A repeat that waited in a backlog counts from when it was published.
    at_ms = second.at_ms
    if first.at_ms <= (second.published_ms or -1) < at_ms:
        at_ms = second.published_ms or at_ms
    if (inherited := partition.inherited) and snapshot.is_before_birth(first.key):
        if first.at_ms <= (inherited.remembered_since_ms or second.at_ms):
            return False
        # Its place among the inherited ids is not known, so it counts as their oldest.
        earlier = inherited.settled - inherited.remembered_ids
    return partition.terms_history.must_remember(
        EventMoment(earlier, first.at_ms), EventMoment(number, at_ms)
    )
