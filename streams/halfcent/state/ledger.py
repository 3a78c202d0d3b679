"""One partition's drift totals, their history, and its counts."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from halfcent.money.amounts import EXACT, ZERO
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.state import stored
from halfcent.state.rows import Rows
from halfcent.state.stored import DAY, DAYS_KEPT, EARLIER, MINUTE, MINUTE_MS, MINUTES_IN_DAY
from halfcent.state.tally import Tally, TallyKey, add_all

_FUTURE_MINUTES_MAX = 60
_REJECTIONS_KEPT = 20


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

    if timestamps_ms and min(timestamps_ms) // MINUTE_MS == max(timestamps_ms) // MINUTE_MS:
        return [booked(timestamps_ms[0] // MINUTE_MS)] * len(timestamps_ms)
    minutes = [timestamp_ms // MINUTE_MS for timestamp_ms in timestamps_ms]
    return list(map({minute: booked(minute) for minute in set(minutes)}.__getitem__, minutes))


class Ledger:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        row = rows.get(stored.PROGRESS)
        self.progress = stored.decode_progress(row) if row else stored.Progress()
        self._rejections = stored.decode_rejections(rows.get(stored.REJECTIONS) or b"[]")
        self._has_new_rejections = False
        self._added: defaultdict[tuple[int, str], dict[TallyKey, Tally]] = defaultdict(dict)
        # The currencies that have a row, for each minute and each day.
        self._periods: dict[str, defaultdict[int, set[str]]] = {
            MINUTE: defaultdict(set),
            DAY: defaultdict(set),
        }
        self._pruned_minute = 0
        for name in rows.take_names():
            kind, *rest = name.split("/")
            if kind in self._periods:
                self._periods[kind][int(rest[0])].add(rest[1])

    def add(self, minute: int, currency: str, tally: Tally) -> None:
        add_all(self._added[minute, currency], [tally])

    def note_rejection(self, rejection: Rejection, source: str, now_ms: int) -> None:
        code = rejection.code.value
        self.progress.rejected[code] = self.progress.rejected.get(code, 0) + 1
        self._rejections.append(stored.RejectionNote(now_ms, source, code, rejection.message))
        del self._rejections[:-_REJECTIONS_KEPT]
        self._has_new_rejections = True

    def adopt_terms(self, rulebook: Rulebook, now_ms: int) -> None:
        """Record the terms from here on, unless they are those last recorded."""
        progress = self.progress
        versions = {name: (policy.version, policy) for name, policy in rulebook.policies.items()}
        row = self._rows.get(f"{stored.TERMS}/{progress.terms_count - 1}")
        last = row and stored.decode_terms(row)
        if last and (last.terms, last.versions) == (rulebook.terms, versions):
            return
        terms = stored.StoredTerms(
            offsets=progress.offsets,
            settled=progress.settled,
            since_ms=now_ms,
            terms=rulebook.terms,
            versions=versions,
        )
        self._rows.set(f"{stored.TERMS}/{progress.terms_count}", stored.encode(terms))
        progress.terms_count += 1

    def write(self, now_ms: int) -> None:
        """Turn everything since the last call into rows, with the progress row last."""
        now = now_ms // MINUTE_MS
        first_minute, first_day = now - MINUTES_IN_DAY + 1, now // MINUTES_IN_DAY - DAYS_KEPT + 1
        for (minute, currency), tallies in self._added.items():
            self._add_to(f"{stored.TOTAL}/{currency}", list(tallies.values()))
            day = minute // MINUTES_IN_DAY
            if day >= first_day:
                self._periods[DAY][day].add(currency)
            period = f"{DAY}/{day}" if day >= first_day else EARLIER
            self._add_to(f"{period}/{currency}", list(tallies.values()))
            if minute >= first_minute:
                self._periods[MINUTE][minute].add(currency)
                self._add_drifts_to(f"{MINUTE}/{minute}/{currency}", list(tallies.values()))
        self._added.clear()
        if now != self._pruned_minute:
            self._pruned_minute = now
            self._prune(MINUTE, first_minute)
            self._prune(DAY, first_day)
        if self._has_new_rejections:
            self._has_new_rejections = False
            self._rows.set(stored.REJECTIONS, stored.encode(self._rejections))
        self._rows.set(stored.PROGRESS, stored.encode(self.progress))

    def _add_to(self, name: str, tallies: list[Tally]) -> None:
        sums = {tally.key: tally for tally in stored.decode_tallies(self._rows.get(name) or b"[]")}
        self._rows.set(name, stored.encode(list(add_all(sums, tallies).values())))

    def _add_drifts_to(self, name: str, tallies: list[Tally]) -> None:
        drifts: dict[tuple[str, str], Decimal] = {
            (scope, policy): drift
            for scope, policy, drift in stored.decode_minute(self._rows.get(name) or b"[]")
        }
        for tally in tallies:
            key = tally.scope, tally.policy
            drifts[key] = EXACT.add(drifts.get(key, ZERO), tally.drift)
        self._rows.set(name, stored.encode([(*key, drift) for key, drift in drifts.items()]))

    def _prune(self, kind: str, first_kept: int) -> None:
        periods = self._periods[kind]
        for period in [period for period in periods if period < first_kept]:
            for currency in periods.pop(period):
                name = f"{kind}/{period}/{currency}"
                if kind == DAY:
                    # Days move to EARLIER, so that the daily rows still add up to the total.
                    tallies = stored.decode_tallies(self._rows.get(name) or b"[]")
                    self._add_to(f"{EARLIER}/{currency}", tallies)
                self._rows.set(name, None)
