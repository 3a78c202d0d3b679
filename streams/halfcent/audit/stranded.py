"""Checking the events that a former settled topic keeps from before a gap.

Newer events have expired from the topic that followed it. So no count leads from these to the cut,
and each is checked by itself.
"""

from halfcent.audit.causes import Cause
from halfcent.audit.era import Era, Eras
from halfcent.audit.events import decode_event
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.recount import Recount
from halfcent.audit.snapshot import Snapshot
from halfcent.records.event import SettledEvent
from halfcent.records.rejection import Rejection

_STRANDED = """
SELECT e.home, b.value, c.* FROM stranded JOIN events e USING (seq) JOIN bodies b USING (seq)
LEFT JOIN causes c ON c.key = e.key AND c.home = e.home
"""


def check_stranded(snapshot: Snapshot) -> None:
    report = snapshot.report
    for number, value, *columns in snapshot.scratch.execute(_STRANDED):
        event, eras = decode_event(value), snapshot.homes[number].eras
        cause = Cause(*columns) if columns[0] is not None else None
        possible = [eras.at_offset(cause.origin, cause.offset)] if cause else eras
        if faults := min((_faults(snapshot, event, eras, era, cause) for era in possible), key=len):
            report.differ("wrong", "; ".join(faults), event.id, event.source)
        report.checked["settled"] += 1
        report.stranded += 1


def _faults(
    snapshot: Snapshot, event: SettledEvent, eras: Eras, era: Era, cause: Cause | None
) -> list[str]:
    try:
        read = cause.decode(snapshot, era) if cause else None
        return Recount(eras, Remembered()).check(event, era, read)
    except Rejection as rejection:
        return [f"its input should have been rejected ({rejection.message})"]
