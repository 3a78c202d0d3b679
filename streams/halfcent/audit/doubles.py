"""Finding identities that were settled twice while a window should have held them."""

from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from halfcent.audit.scratch import Standing
from halfcent.audit.snapshot import Snapshot

# Events are numbered back from the cut, since the oldest may be gone.
_REPEATED = """
SELECT e.*, c.at_ms FROM (
    SELECT identity, key, id, home, standing, at_ms, clock,
        row_number() OVER (PARTITION BY home ORDER BY clock DESC, seq DESC) AS from_end
    FROM events WHERE standing <= 1
) e LEFT JOIN causes c USING (key)
WHERE e.identity IN repeated ORDER BY e.identity, clock, from_end DESC
"""


class _Event(NamedTuple):
    identity: bytes
    key: int
    id: str
    home: int
    standing: int
    at_ms: int
    clock: int
    from_end: int
    published_ms: int | None


def check_doubles(snapshot: Snapshot) -> None:
    execute = snapshot.scratch.execute
    execute("CREATE TABLE repeated AS SELECT identity FROM events GROUP BY 1 HAVING count(*) > 1")
    if not execute("SELECT 1 FROM repeated").fetchone():
        return
    events = (
        event for event in map(_Event._make, execute(_REPEATED)) if event.home in snapshot.homes
    )
    for _, alike in groupby(events, attrgetter("identity")):
        for first, second in pairwise(alike):
            if second.standing == Standing.WITHIN and _is_within_window(snapshot, first, second):
                message = "its account and id were already settled, within the duplicate window"
                snapshot.report.differ(
                    "doubled", message, second.id, snapshot.source_of(second.key)
                )


def _is_within_window(snapshot: Snapshot, first: _Event, second: _Event) -> bool:
    home = snapshot.homes[second.home]
    number = home.cut.settled - second.from_end
    earlier = home.cut.settled - first.from_end if first.home == second.home else number
    # A repeat that waited in a backlog counts from when it was published.
    at_ms = second.at_ms
    if first.at_ms <= (second.published_ms or -1) < at_ms:
        at_ms = second.published_ms or at_ms
    return home.eras.must_remember((earlier, first.at_ms), (number, at_ms))
