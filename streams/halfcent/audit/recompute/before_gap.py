"""Checking the events in a former settled topic, when newer ones have expired from the next topic.

The expired events leave a gap, so those before it cannot be added up to the stored totals. Each
is checked by itself.
"""

from halfcent.audit.reading.inputs import Cause
from halfcent.audit.reading.settled_events import decode_event
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.reading.terms import TermsHistory, TermsPeriod
from halfcent.audit.recompute.booking import Bookings
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.recount import Recount
from halfcent.records.event import SettledEvent
from halfcent.records.rejection import Rejection

_EVENTS = """
SELECT e.partition, e.at_ms, b.value, c.* FROM events_before_gap
JOIN events e USING (seq) JOIN bodies b USING (seq)
LEFT JOIN causes c ON c.key = e.key AND c.partition = e.partition
"""


def check_events_before_gap(snapshot: Snapshot) -> None:
    report = snapshot.report
    for number, at_ms, value, *columns in snapshot.database.execute(_EVENTS):
        event, terms_history = decode_event(value), snapshot.partitions[number].terms_history
        cause = Cause.if_joined(columns)
        possible = [terms_history.at_offset(cause.origin, cause.offset)] if cause else terms_history
        under_each = (_faults(event, at_ms, terms_history, period, cause) for period in possible)
        if faults := min(under_each, key=len):
            report.differ("wrong", "; ".join(faults), event.id, event.source)
        report.checked["settled"] += 1
        report.stranded += 1


def _faults(
    event: SettledEvent,
    at_ms: int,
    terms_history: TermsHistory,
    period: TermsPeriod,
    cause: Cause | None,
) -> list[str]:
    try:
        read = cause.decode(period) if cause else None
        faults = Recount(terms_history, Remembered()).check(event, period, read)
        return faults + Bookings(terms_history).faults(event, at_ms, period, read)
    except Rejection as rejection:
        return [f"its input should have been rejected ({rejection.message})"]
