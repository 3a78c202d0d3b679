"""The day that an event should be booked on, in date arithmetic of the audit's own."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import product

from msgspec.structs import replace

from halfcent.audit.reading.snapshot import CLOCK_SKEW_MS
from halfcent.audit.reading.terms import TermsHistory, TermsPeriod
from halfcent.policies.edition import Edition
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction

_MINUTE_MS = 60_000
_HOUR_MS = 60 * _MINUTE_MS
_YEAR_MS = 31_557_600_000
_PAST_MAX_MS, _AHEAD_MAX_MS = 25 * _YEAR_MS, 5 * _YEAR_MS
_LAST_MS = 1000 * _YEAR_MS
_REMEMBERED_MAX = 4096
_FIRST_DAY = date(1970, 1, 1)


class Bookings:
    """Judges the `time`, `booked_on` and `late` of one partition's events.

    No record tells exactly when a worker stopped. So what earlier terms had closed is known to lie
    between two bounds, and an event may follow either.
    """

    def __init__(self, periods: TermsHistory) -> None:
        self._surely_closed = [date.min] * len(periods)
        """For each period, a day before which all had closed when it began."""
        self._perhaps_closed = [date.min] * len(periods)
        self._found_right: set[object] = set()
        for number, period in enumerate(periods[:-1]):
            self._note_running(period, period.stored.since_ms)
            end_ms = periods[number + 1].stored.since_ms + CLOCK_SKEW_MS
            self._perhaps_closed[number + 1] = max(
                self._perhaps_closed[number], _first_open(period, end_ms)
            )

    def faults(
        self, event: SettledEvent, at_ms: int, period: TermsPeriod, cause: Transaction | None
    ) -> list[str]:
        """`at_ms` is when it settled. `cause` is None if its input has expired."""
        if (
            cause
            and not _is_refused(cause, period, at_ms)
            and not _has_time_of(cause, event, period)
        ):
            return ["its time is not the one that its input states"]
        if event.shadow or period.stored.terms.live_from:
            if faults := _faults_of_side(event, period, cause):
                return faults
            if event.shadow:
                return []
        if event.void_of:  # the day of one that is not late has been held against its original's
            stated = cause and cause.states_time and _day(period, cause.time_ms)
            event, cause = replace(event, late=event.late and booked_day(event) != stated), None
        if cause and _is_refused(cause, period, at_ms):
            return self._faults(event, at_ms, period, cause)
        # Apart from a refusal, only whole minutes count. So most events are like an earlier one.
        facts = (
            event.booked_on,
            event.late,
            at_ms // _MINUTE_MS,
            period,
            self._surely_closed[period.number],
            cause and (cause.time_ms // _MINUTE_MS, cause.states_time),
        )
        if facts in self._found_right:
            return []
        if len(self._found_right) >= _REMEMBERED_MAX:
            self._found_right.clear()
        if not (faults := self._faults(event, at_ms, period, cause)):
            self._found_right.add(facts)
        return faults

    def _faults(
        self, event: SettledEvent, at_ms: int, period: TermsPeriod, cause: Transaction | None
    ) -> list[str]:
        if period.rulebook.edition <= Edition.V0_2:
            has_either = event.booked_on is not None or event.late
            return ["it has booked_on or late, which its release did not write"] * has_either
        if (booked := booked_day(event)) is None:
            return ["its booked_on is not a date"]
        self._note_running(period, at_ms)
        moments = at_ms, at_ms - CLOCK_SKEW_MS, at_ms + CLOCK_SKEW_MS
        if cause and all(_is_refused(cause, period, now_ms) for now_ms in moments):
            return ["its input should have been rejected for its time"]
        wanted = []
        for shift_ms, moment_ms in product(_zone_shifts_ms(period), moments):
            now_ms = moment_ms + shift_ms
            read = cause and replace(cause, time_ms=cause.time_ms + shift_ms)
            day = _own_day(read, period, now_ms) if read else _likely_day(event, period, now_ms)
            wanted += self._possible(day, period, now_ms)
            if (booked, event.late) in wanted:
                return []
        return [f"it is booked {_told(booked, event.late)}, and should be {_told(*wanted[0])}"]

    def _possible(self, day: date, period: TermsPeriod, now_ms: int) -> list[tuple[date, bool]]:
        """List the days and flags that an event of some day may have."""
        today, own = _day(period, now_ms), _first_open(period, now_ms)
        least = max(own, self._surely_closed[period.number])
        most = max(least, self._perhaps_closed[period.number])
        late = [(max(today, first), True) for first in (least, most) if day < most]
        return [(today if day == date.min else day, False)] * (day >= least) + late

    def _note_running(self, period: TermsPeriod, at_ms: int) -> None:
        """What had closed by a time at which these terms were in force stays closed."""
        closed, known = _first_open(period, at_ms - CLOCK_SKEW_MS), self._surely_closed
        for later in range(period.number + 1, len(known)):
            if known[later] >= closed:
                break
            known[later] = closed


def _has_time_of(cause: Transaction, event: SettledEvent, period: TermsPeriod) -> bool:
    if not cause.states_time or period.rulebook.edition < Edition.V0_4:
        return event.time is None
    stated = datetime(1970, 1, 1) + timedelta(milliseconds=cause.time_ms)
    return event.time == f"{stated.isoformat(timespec='milliseconds').removesuffix('.000')}Z"


def _faults_of_side(
    event: SettledEvent, period: TermsPeriod, cause: Transaction | None
) -> list[str]:
    """An event is in the shadow if its own day is before `live_from`. It is then never late."""
    live_from, booked = period.stored.terms.live_from, booked_day(event)
    if event.void_of:
        return []
    if cause and not cause.states_time:
        return ["its input should have been rejected, as it states no time"]
    day = _day(period, cause.time_ms) if cause else booked or date.min
    is_shadow = live_from == "later" or (live_from and day < date.fromisoformat(live_from))
    if event.shadow != bool(is_shadow):
        return [f"its day is {day}, so it is on the wrong side of live_from"]
    if event.shadow and (event.late or booked != day):
        return [f"it is booked {_told(booked or day, event.late)}, and should be on {day}"]
    return []


def booked_day(event: SettledEvent) -> date | None:
    try:
        day = date.fromisoformat(event.booked_on or "")
    except ValueError:
        return None
    return day if day.isoformat() == event.booked_on else None


def _zone_shifts_ms(period: TermsPeriod) -> tuple[int, ...]:
    """Releases before 0.4 did not store a zone's rules, which may since have moved by an hour."""
    is_known = period.stored.zone_rules or period.stored.terms.time_zone == "UTC"
    return (0,) if is_known else (0, -_HOUR_MS, _HOUR_MS)


def _is_refused(cause: Transaction, period: TermsPeriod, now_ms: int) -> bool:
    if cause.states_time:
        return not -_PAST_MAX_MS <= cause.time_ms - now_ms <= _AHEAD_MAX_MS
    return period.rulebook.has_dated_rules and cause.time_ms < 0 and not cause.policy


def _own_day(cause: Transaction, period: TermsPeriod, now_ms: int) -> date:
    is_believed = 0 <= cause.time_ms < _too_far_ahead_ms(now_ms)
    return max(
        _day(period, cause.time_ms if cause.states_time or is_believed else now_ms), _FIRST_DAY
    )


def _likely_day(event: SettledEvent, period: TermsPeriod, now_ms: int) -> date:
    """With no input, take the event at its word, as far as any time could bear it out."""
    if event.late:
        return date.min  # closed, if any day is
    states_time = period.stored.terms.input.time or period.stored.terms.adapter
    last = _day(period, now_ms + _AHEAD_MAX_MS if states_time else _too_far_ahead_ms(now_ms))
    return min(max(booked_day(event) or last, _FIRST_DAY), last)


def _too_far_ahead_ms(now_ms: int) -> int:
    """A record's timestamp is believed up to an hour ahead, counted in whole minutes."""
    return now_ms - now_ms % _MINUTE_MS + 61 * _MINUTE_MS


def _first_open(period: TermsPeriod, now_ms: int) -> date:
    days = period.stored.terms.close_after_days
    return date.min if days is None else (_day(period, now_ms) - timedelta(days)).replace(day=1)


def _day(period: TermsPeriod, time_ms: int) -> date:
    return _day_in(period.rulebook.calendar.zone, min(max(time_ms, 0), _LAST_MS) // _MINUTE_MS)


@lru_cache(maxsize=4096)
def _day_in(zone: tzinfo, minute: int) -> date:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=minute)
    return moment.astimezone(zone).date()


def _told(day: date, is_late: bool) -> str:
    return f"on {day}" + " as late" * is_late
