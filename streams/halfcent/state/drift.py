"""One partition's drift totals, and their history by the minute and the day."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from halfcent.state import pages, stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.rows import Rows
from halfcent.state.stored import (
    DAY,
    DAYS_KEPT,
    EARLIER,
    MINUTE,
    MINUTE_MS,
    MINUTES_IN_DAY,
    TOTAL,
    Sums,
)
from halfcent.state.tally import PolicyDrift, Tally, TallyKey, add_all, sum_drifts

_FUTURE_MINUTES_MAX = 60


def booking_minutes(timestamps_ms: Sequence[int], now_ms: int) -> list[int]:
    """Give the minute to book each record under: its own, or now if it has none that can be true.

    Records older than the minute history share their day's first minute, and those older than
    the daily history share one, so that wild timestamps do not split a batch without end.
    """
    now = now_ms // MINUTE_MS

    def booked(minute: int) -> int:
        if minute < 0 or minute > now + _FUTURE_MINUTES_MAX:
            return now
        if minute > now - MINUTES_IN_DAY:
            return minute
        return max(minute // MINUTES_IN_DAY, now // MINUTES_IN_DAY - DAYS_KEPT) * MINUTES_IN_DAY

    if len({at // MINUTE_MS for at in set(timestamps_ms)}) == 1:
        return [booked(timestamps_ms[0] // MINUTE_MS)] * len(timestamps_ms)
    minutes = [timestamp_ms // MINUTE_MS for timestamp_ms in timestamps_ms]
    return list(map({minute: booked(minute) for minute in set(minutes)}.__getitem__, minutes))


class Drift:
    def __init__(self, rows: Rows, names: Iterable[str]) -> None:
        self._rows = rows
        self._added: defaultdict[tuple[int, str], dict[TallyKey, Tally]] = defaultdict(dict)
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

    def add(self, minute: int, currency: str, tally: Tally) -> None:
        add_all(self._added[minute, currency], [tally])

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
        for (minute, currency), tallies in self._added.items():
            self._sums[currency] = None
            day = minute // MINUTES_IN_DAY
            if day >= first_day:
                self._periods[DAY][day].add(currency)
            period = f"{DAY}/{day}" if day >= first_day else EARLIER
            by_row[f"{TOTAL}/{currency}"] += tallies.values()
            by_row[f"{period}/{currency}"] += tallies.values()
            if minute >= first_minute:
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
                if kind == DAY:
                    # Days move to EARLIER, so that the daily rows still add up to the total.
                    self._add_to(f"{EARLIER}/{currency}", self._tallies(name))
                pages.write(self._rows, name, [])
