"""One partition of the app: the part of it that is audited, and how much of that is left."""

from bisect import bisect_right
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.audit.reading.terms import TermsHistory, TermsPeriod
from halfcent.decoding.registry.framing import Unframes
from halfcent.reports.totals import Totals
from halfcent.state.stored import Counts


class Retained(NamedTuple):
    """What one process has found of a partition, for another: see `AuditedPartition`."""

    retained_from: dict[str, int]
    may_lack_forwards: bool
    events_from: int | None
    first_event_offsets: dict[str, int]


class AuditedPartition:
    def __init__(
        self, number: int, totals: Totals, since_ms: int | None, schemas: Unframes | None
    ) -> None:
        self.number = number
        self.totals = totals
        self.cut = cut = totals.progress[number]
        """The counts and offsets that it had committed when the audit began."""
        self.terms_history = TermsHistory(totals.terms(number), schemas)
        checkpoints = totals.checkpoints(number)
        self.sums_at = {checkpoint.commit: sums for checkpoint, sums in checkpoints}
        self.checkpoints = [checkpoint for checkpoint, _ in checkpoints]
        self.own_terms = [terms for terms in self.terms_history.stored if not terms.is_inherited]
        inherited = totals.inherited(number)
        self.inherited = inherited[0] if inherited else None
        """What it began with, if its app has taken over from another."""
        self.birth = Counts(offsets=self.own_terms[0].offsets)
        if inherited:
            self.birth = replace(inherited[0], offsets=self.birth.offsets)
            self.sums_at[self.birth.commit] = inherited[1]
        marks: list[Counts] = [self.birth, *self.checkpoints, cut]
        if since_ms is not None and cut.format > 1:
            first = max(n for n, m in enumerate(marks) if not n or 0 < m.decided_ms < since_ms)
            marks = marks[first:] if cut.decided else [cut]
        self.marks = marks
        """The start, the checkpoints and the cut. An interval is what lies between two of them."""
        self.begin = marks[0]
        self.begin_ms = (since_ms or 0) if self.begin is cut else self.begin.decided_ms
        """No audited record of this partition was written before this time."""

        # What follows is found as the topics are read.
        self.retained_from: dict[str, int] = {}
        """For each source, the offset from which every record has been read."""
        self.may_lack_forwards = False
        """Whether a record that was forwarded here in the audited time may have expired."""
        self.events_from: int | None = 0
        """The first interval of which no event has expired."""
        self.first_event_offsets: dict[str, int] = {}

    def retained(self) -> Retained:
        return Retained(
            self.retained_from, self.may_lack_forwards, self.events_from, self.first_event_offsets
        )

    def learn(self, found: Retained) -> None:
        self.retained_from |= found.retained_from
        self.may_lack_forwards, self.events_from = found.may_lack_forwards, found.events_from
        self.first_event_offsets |= found.first_event_offsets

    @property
    def is_whole(self) -> bool:
        """Whether every event that its tables reflect is audited."""
        return self.events_from == 0 and self.begin is self.birth and not self.inherited

    def first_offset(self, origin: str) -> int:
        return self.begin.offsets.get(origin, 0)

    def terms_at(self, origin: str, offset: int) -> TermsPeriod:
        return self.terms_history.at_offset(origin, offset)

    def interval_of(self, origin: str, offset: int) -> int:
        return bisect_right(self.marks, offset, key=lambda m: m.offsets.get(origin, 0)) - 1

    def has_all_inputs_from(self, mark: Counts) -> bool:
        return all(mark.offsets.get(o, 0) >= first for o, first in self.retained_from.items())

    def has_all_events_of(self, interval: int) -> bool:
        return self.events_from is not None and interval >= self.events_from

    def may_have_expired(self, origin: str, offset: int) -> bool:
        """Whether an event for that record could be gone. Retention takes only the oldest."""
        is_after_one_kept = offset > self.first_event_offsets.get(origin, offset)
        return not (is_after_one_kept or self.has_all_events_of(self.interval_of(origin, offset)))

    def window_start_ms(self) -> int:
        """Give the time of the oldest event that the duplicate window could hold at `begin`."""
        terms = [stored.terms for stored in self.terms_history.stored]
        by_time = self.begin_ms - 1000 * max(t.duplicate_window_seconds for t in terms)
        first_number = self.begin.settled - max(t.duplicate_window_ids for t in terms)
        by_count = [c.decided_ms for c in self.checkpoints if c.settled <= first_number]
        return max(by_time, *by_count, 0)
