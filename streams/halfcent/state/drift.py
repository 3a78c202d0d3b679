"""One partition's drift totals, and their history by the minute and the day."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from halfcent.policies.calendar import MINUTE_MS, MINUTES_IN_DAY, Booking, month_of
from halfcent.state import pages, stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.rows import Rows
from halfcent.state.stored import (
    DAY,
    DAYS_KEPT,
    EARLIER,
    MINUTE,
    MONTH,
    TOTAL,
    Sums,
)
from halfcent.state.tally import IN_SHADOW, PolicyDrift, Tally, TallyKey, add_all, sum_drifts


class Drift:
    def __init__(self, rows: Rows, names: Iterable[str]) -> None:
        self._rows = rows
        self._added: defaultdict[tuple[Booking, str], dict[TallyKey, Tally]] = defaultdict(dict)
        # The currencies that have a row, for each minute and each day.
        self._periods: dict[str, defaultdict[int, set[str]]] = {
            MINUTE: defaultdict(set),
            DAY: defaultdict(set),
        }
        self._sums: dict[str, list[Sums] | None] = {}  # by currency; None until worked out
        self._pruned_minute = 0
        for name in names:
            kind, *rest = pages.split_name(name)[0].split("/")
            if kind in self._periods:
                self._periods[kind][int(rest[0])].add(rest[1])
            elif kind == TOTAL:
                self._sums[rest[0]] = None

    def add(self, currency: str, tallies: Mapping[Booking, Tally]) -> None:
        for booking, tally in tallies.items():
            if booking.is_shadow:
                tally = replace(tally, scope=IN_SHADOW[tally.scope])
            add_all(self._added[booking, currency], [tally])

    def sums(self) -> list[Sums]:
        """Sum up the totals as they were last written."""
        for currency, sums in self._sums.items():
            if sums is None:
                self._sums[currency] = sums_of(currency, self._tallies(f"{TOTAL}/{currency}"))
        return [entry for sums in self._sums.values() for entry in sums or ()]

    def write(self, now_ms: int) -> None:
        now = now_ms // MINUTE_MS
        first_minute, first_day = now - MINUTES_IN_DAY + 1, now // MINUTES_IN_DAY - DAYS_KEPT + 1
        by_row: defaultdict[str, list[Tally]] = defaultdict(list)
        for (booking, currency), tallies in self._added.items():
            day, minute = booking.day, booking.minute
            self._sums[currency] = None
            if day >= first_day:
                self._periods[DAY][day].add(currency)
            periods = [f"{DAY}/{day}"] if day >= first_day else _beyond_the_days(day)
            for period in (TOTAL, *periods):
                by_row[f"{period}/{currency}"] += tallies.values()
            if minute is not None and minute >= first_minute:
                self._periods[MINUTE][minute].add(currency)
                self._add_drifts_to(f"{MINUTE}/{minute}/{currency}", tallies.values())
        for name, added in by_row.items():
            self._add_to(name, added)
        self._added.clear()
        if now != self._pruned_minute:
            self._pruned_minute = now
            self._prune(MINUTE, first_minute)
            self._prune(DAY, first_day)

    def _tallies(self, name: str) -> list[Tally]:
        return pages.read(self._rows, name, stored.decode_tallies)

    def _add_to(self, name: str, tallies: Iterable[Tally]) -> None:
        sums = add_all({tally.key: tally for tally in self._tallies(name)}, tallies)
        pages.write(self._rows, name, list(sums.values()))

    def _add_drifts_to(self, name: str, tallies: Iterable[Tally]) -> None:
        entries = pages.read(self._rows, name, stored.decode_minute)
        drifts = sum_drifts([*entries, *(tally.policy_drift for tally in tallies)])
        pages.write(self._rows, name, [PolicyDrift(*key, drift) for key, drift in drifts.items()])

    def _prune(self, kind: str, first_kept: int) -> None:
        periods = self._periods[kind]
        for period in [period for period in periods if period < first_kept]:
            for currency in periods.pop(period):
                name = f"{kind}/{period}/{currency}"
                for longer in _beyond_the_days(period) if kind == DAY else ():
                    self._add_to(f"{longer}/{currency}", self._tallies(name))
                pages.write(self._rows, name, [])


def _beyond_the_days(day: int) -> list[str]:
    """Name the rows that hold a day which is no longer kept by itself.

    With EARLIER, the daily rows still add up to the total. Its month is kept for reports.
    """
    return [EARLIER, f"{MONTH}/{month_of(day)}"]
