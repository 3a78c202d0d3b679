"""Holding the rows of a partition's days and months against the days that its events name."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from halfcent.audit.arithmetic import units, written
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.recompute.booking import booked_day
from halfcent.money.amounts import plain
from halfcent.records.event import SettledEvent
from halfcent.state.stored import DAY, MONTH
from halfcent.state.tally import APPLIED, SHADOW

_EPOCH = date(1970, 1, 1)
_DAY_MS = 86_400_000


class _Row(NamedTuple):
    first_day: date
    kind: str
    currency: str

    def __str__(self) -> str:
        day = self.first_day.isoformat()
        return f"{day if self.kind == DAY else day[:7]} {self.currency}"


@dataclass(slots=True)
class _Sum:
    count: int = 0
    settled: int = 0

    def __str__(self) -> str:
        return f"{self.count} settled for {written(self.settled)}"


class BookedDays:
    def __init__(self, partition: AuditedPartition) -> None:
        self._partition = partition
        self._stored = _stored_rows(partition)
        self._named: defaultdict[_Row, _Sum] = defaultdict(_Sum)
        self._named_by_booking: dict[tuple[str | None, str], _Sum] = {}
        self._unnamed_until = date.min
        """Up to this day, rows may also hold events of release 0.2, which name no day."""

    def add(self, event: SettledEvent, at_ms: int) -> None:
        booking = event.booked_on, event.settled_currency
        if (named := self._named_by_booking.get(booking)) is None:
            if (day := booked_day(event)) is None:
                days = min(at_ms // _DAY_MS + 1, (date.max - _EPOCH).days)
                self._unnamed_until = max(self._unnamed_until, _EPOCH + timedelta(days))
                return
            named = self._named[self._row_of(day, event.settled_currency)]
            self._named_by_booking[booking] = named
        named.count += 1
        named.settled += units(event.settled_amount)

    def _row_of(self, day: date, currency: str) -> _Row:
        row, month = _Row(day, DAY, currency), _Row(day.replace(day=1), MONTH, currency)
        return month if row not in self._stored and month in self._stored else row

    def faults(self, has_all_events: bool) -> Iterator[str]:
        """A row some of whose events are not known must at least count those that are."""
        for row in sorted(self._stored.keys() | self._named.keys()):
            has, named = self._stored.get(row, _Sum()), self._named[row]
            is_known = has_all_events and row.first_day > self._unnamed_until
            if has.count < named.count or (is_known and has != named):
                yield (
                    f"the drift table, partition {self._partition.number}, {row}: it has {has}, "
                    f"and the events that are booked there are {named}"
                )


def _stored_rows(partition: AuditedPartition) -> dict[_Row, _Sum]:
    totals, rows = partition.totals, {}
    for currency in totals.currencies():
        for kind in (DAY, MONTH):
            for number in totals.periods(kind, currency):
                tallies = totals.tallies(kind, f"{number}/{currency}", partition.number)
                if applied := [tally for tally in tallies if tally.scope in (APPLIED, SHADOW)]:
                    rows[_Row(_first_day(kind, number), kind, currency)] = _Sum(
                        sum(tally.count for tally in applied),
                        sum(units(plain(tally.settled_total)) for tally in applied),
                    )
    return rows


def _first_day(kind: str, number: int) -> date:
    if kind == DAY:
        return _EPOCH + timedelta(number)
    return date(_EPOCH.year + number // 12, number % 12 + 1, 1)
