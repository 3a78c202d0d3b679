"""The drift table of a whole app, put together from its partitions' committed rows."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from halfcent.money.amounts import ZERO, plain, trimmed
from halfcent.policies.calendar import days_of
from halfcent.state import pages, stored
from halfcent.state.rows import Changes, split_key
from halfcent.state.tally import APPLIED, COMPARED, Drifts, Tally, TallyKey, add_all, sum_drifts

_WARNING_KINDS_LISTED_MAX = 32

Json = dict[str, Any]


class Totals:
    """Fed the changelog row by row, it shows whole commits only."""

    def __init__(self, keeps_checkpoints: bool = False) -> None:
        self.progress: dict[int, stored.Progress] = {}
        self._left_out = () if keeps_checkpoints else (stored.CHECKPOINT, stored.SUMS)
        self._unfinished: defaultdict[int, dict[str, bytes | None]] = defaultdict(dict)
        # Rows by kind, then by the rest of their name, then by partition and page.
        self._rows: defaultdict[str, dict[str, dict[tuple[int, int], bytes]]] = defaultdict(dict)
        self._drifts: dict[str, Drifts] = {}
        self._decoded_terms: dict[bytes, stored.StoredTerms] = {}

    def feed(self, key: bytes, value: bytes | None) -> None:
        partition, name = split_key(key)
        if name == stored.PROGRESS and value is not None:
            self.progress[partition] = stored.decode_progress(value)
            self._show(partition, self._unfinished.pop(partition, {}))
        elif name in (stored.START, stored.SUCCESSOR):  # no progress row need follow these
            self._show(partition, {name: value})
        elif not name.startswith(self._left_out):
            self._unfinished[partition][name] = value

    def _show(self, partition: int, commit: Mapping[str, bytes | None]) -> None:
        for page_name, row in commit.items():
            name, page = pages.split_name(page_name)
            self._drifts.pop(name, None)
            kind, _, rest = name.partition("/")
            rows = self._rows[kind].setdefault(rest, {})
            if row is not None:
                rows[partition, page] = row
            else:
                rows.pop((partition, page), None)
                if not rows:
                    del self._rows[kind][rest]

    def feed_all(self, changes: Changes) -> None:
        for key, value in changes.items():
            self.feed(key, value)

    def tallies(self, kind: str, rest: str, partition: int | None = None) -> list[Tally]:
        sums: dict[TallyKey, Tally] = {}
        for (number, _), row in self._rows[kind].get(rest, {}).items():
            if partition in (None, number):
                add_all(sums, stored.decode_tallies(row))
        return [sums[key] for key in sorted(sums)]

    def currencies(self) -> list[str]:
        return sorted(self._rows[stored.TOTAL])

    def periods(self, kind: str, currency: str, partition: int | None = None) -> list[int]:
        """List the minutes, days or months in which a currency has rows."""
        suffix = f"/{currency}"
        return sorted(
            int(name.removesuffix(suffix))
            for name, rows in self._rows[kind].items()
            if name.endswith(suffix) and (partition is None or (partition, 0) in rows)
        )

    def drifts(self, kind: str, period: int, currency: str) -> Drifts:
        rest = f"{period}/{currency}"
        name = f"{kind}/{rest}"
        if name not in self._drifts:
            if kind == stored.DAY:
                entries = [tally.policy_drift for tally in self.tallies(kind, rest)]
            else:
                rows = self._rows[kind][rest].values()
                entries = [entry for row in rows for entry in stored.decode_minute(row)]
            self._drifts[name] = sum_drifts(entries)
        return self._drifts[name]

    def total_drifts(self, currency: str) -> Drifts:
        """Give each policy's drift, all its versions together."""
        tallies = self.tallies(stored.TOTAL, currency)
        return sum_drifts(tally.policy_drift for tally in tallies)

    def booked(self, currency: str, days: range) -> list[Tally]:
        """Add up what was booked on some days. A month's row counts if they cover all of it.

        The shadow is in no period's books.
        """
        sums: dict[TallyKey, Tally] = {}
        for kind in (stored.DAY, stored.MONTH):
            for period in self.periods(kind, currency):
                own = range(period, period + 1) if kind == stored.DAY else days_of(period)
                if own[0] in days and own[-1] in days:
                    add_all(sums, self.tallies(kind, f"{period}/{currency}"))
        return [sums[key] for key in sorted(sums) if key.scope in (APPLIED, COMPARED)]

    def first_booked_day(self) -> int | None:
        """Of a month that is no longer kept by the day, this is its first."""
        days = [
            period if kind == stored.DAY else days_of(period)[0]
            for currency in self.currencies()
            for kind in (stored.DAY, stored.MONTH)
            for period in self.periods(kind, currency)
            if any(t.scope == APPLIED for t in self.tallies(kind, f"{period}/{currency}"))
        ]
        return min(days, default=None)

    def first_open_day(self) -> int:
        """Give the day before which no partition will book anything more."""
        rows = self.progress.values()
        has_all = rows and all(row.partitions == len(rows) for row in rows)
        return min(row.first_open_day for row in rows) if has_all else 0

    def terms(self, partition: int) -> list[stored.StoredTerms]:
        count = self.progress[partition].terms_count if partition in self.progress else 0
        rows = [self._rows[stored.TERMS][str(number)][partition, 0] for number in range(count)]
        decoded = self._decoded_terms
        decoded.update({row: stored.decode_terms(row) for row in rows if row not in decoded})
        return [decoded[row] for row in rows]

    def checkpoints(self, partition: int) -> list[tuple[stored.Checkpoint, list[stored.Sums]]]:
        """List them oldest first."""
        found = [
            (stored.decode_checkpoint(row), self._sums(rest, partition))
            for rest, rows in self._rows[stored.CHECKPOINT].items()
            if (row := rows.get((partition, 0)))
        ]
        return sorted(found, key=lambda pair: pair[0].commit)

    def inherited(self, partition: int) -> tuple[stored.Progress, list[stored.Sums]] | None:
        """Give the counts and sums that a partition began with, if its app took over."""
        row = self._rows[stored.INHERITED].get("", {}).get((partition, 0))
        return (
            (stored.decode_progress(row), self._sums(stored.INHERITED, partition)) if row else None
        )

    def _sums(self, rest: str, partition: int) -> list[stored.Sums]:
        rows = self._rows[stored.SUMS].get(rest, {})
        its_pages = (page for (number, _), page in rows.items() if number == partition)
        return [entry for page in its_pages for entry in stored.decode_sums(page)]

    def starts(self) -> dict[int, stored.Start]:
        """Give where `start_from` began each partition."""
        rows = self._rows[stored.START].get("", {})
        return {number: stored.decode_start(row) for (number, _), row in rows.items()}

    def predecessor(self) -> stored.Predecessor | None:
        """Give the app that this one inherits from, if any. `outputs` is one partition's share."""
        rows = self._rows[stored.START].get("", {}).values()
        return next((stored.decode_start(row).predecessor for row in rows), None)

    @property
    def is_inheriting(self) -> bool:
        """Whether some partition has yet to copy the rows of the app that was taken over."""
        return bool(self.predecessor()) and len(self.progress) < len(self.starts())

    def successor(self) -> stored.Successor | None:
        """Give the app that has taken over from this one, if any has."""
        rows = list(map(stored.decode_successor, self._rows[stored.SUCCESSOR].get("", {}).values()))
        outputs = {place: end for row in rows for place, end in row.outputs.items()}
        return replace(rows[0], outputs=outputs) if rows else None

    def cut_short(self, now_ms: int) -> list[int]:
        """List the partitions whose duplicate window is ended by its count, and not its time."""
        return sorted(n for n, row in self.progress.items() if row.cut_short_until_ms > now_ms)

    def policies(self) -> list[Json]:
        """List every policy version that a worker has been configured with."""
        found = {
            (name, version): policy
            for partition in self.progress
            for terms in self.terms(partition)
            for name, (version, policy) in terms.versions.items()
        }
        return [
            {"policy": name, "policy_version": version, "definition": found[name, version]}
            for name, version in sorted(found)
        ]

    def decimals(self) -> dict[str, int]:
        """Give each currency's decimals under the latest terms that gave it a minor unit."""
        every = [terms for partition in self.progress for terms in self.terms(partition)]
        return {
            code.upper(): decimals
            for terms in sorted(every, key=lambda terms: terms.since_ms)
            for code, decimals in (*terms.iso_decimals.items(), *terms.terms.currencies.items())
            if decimals is not None
        }

    def decimals_at(self, time_ms: int) -> dict[str, int | None]:
        """Give each currency's decimals at a time, or else the first that it ever had."""
        every = [terms for partition in sorted(self.progress) for terms in self.terms(partition)]
        found: dict[str, int | None] = {}
        for terms in sorted(every, key=lambda terms: terms.since_ms):
            own = {code.upper(): decimals for code, decimals in terms.terms.currencies.items()}
            known = terms.iso_decimals | own
            found = found | known if terms.since_ms < time_ms else known | found
        return found

    def latest_rejections(self) -> list[stored.RejectionNote]:
        rows = self._rows[stored.REJECTIONS].get("", {}).values()
        notes = [note for row in rows for note in reversed(stored.decode_rejections(row))]
        return sorted(notes, key=lambda note: note.at_ms, reverse=True)

    def warnings_by_code(self) -> Counter[str]:
        return sum((Counter(progress.warnings) for progress in self.progress.values()), Counter())

    def warning_kinds(self) -> list[stored.WarningNote]:
        """List the kinds that partitions have seen lately, the most frequent first."""
        rows = self._rows[stored.WARNINGS].get("", {}).values()
        notes = [note for row in rows for note in stored.decode_warnings(row)]
        kinds: dict[tuple[str, str], stored.WarningNote] = {}
        for note in sorted(notes, key=lambda note: note.at_ms):
            if earlier := kinds.get((note.code, note.path)):
                note.count += earlier.count
            kinds[note.code, note.path] = note
        return sorted(kinds.values(), key=lambda note: -note.count)[:_WARNING_KINDS_LISTED_MAX]

    def rejected_by_code(self) -> Counter[str]:
        return sum((Counter(progress.rejected) for progress in self.progress.values()), Counter())

    def budgets(self, limits: Mapping[str, Decimal], month: int | None = None) -> list[Json]:
        """Set each applied policy's drift, ever or in a month, against its currency's budget."""

        def drifts(currency: str) -> Drifts:
            ever = self.total_drifts(currency)
            if month is None:
                return ever
            tallies = self.booked(currency, days_of(month))
            return dict.fromkeys(ever, ZERO) | sum_drifts(tally.policy_drift for tally in tallies)

        return [
            {
                "policy": key.policy,
                "currency": currency,
                "drift": plain(drift),
                "budget": plain(limit),
                "exceeded": drift.copy_abs() > limit,
            }
            for currency, limit in sorted(limits.items())
            for key, drift in drifts(currency).items()
            if key.scope == APPLIED
        ]

    def report(self, limits: Mapping[str, Decimal], budget_month: int | None = None) -> Json:
        """The shape that `/api/drift`, `drift --json` and `compare --json` share."""
        report: Json = {APPLIED: [], COMPARED: []}
        for currency in self.currencies():
            for tally in self.tallies(stored.TOTAL, currency):
                report.setdefault(tally.scope, []).append(report_row(tally, currency))
        report["counts"] = {
            "settled": sum(progress.settled for progress in self.progress.values()),
            "rejected": self.rejected_by_code().total(),
            "duplicates": sum(progress.duplicates for progress in self.progress.values()),
        }
        if any(row.may_skip or row.skipped for row in self.progress.values()):
            report["counts"]["skipped"] = sum(row.skipped for row in self.progress.values())
        if voids := sum(row.voids for row in self.progress.values()):
            report["voids"] = voids
        if warnings := self.warnings_by_code().total():
            report["counts"]["warnings"] = warnings
        if limits:
            report["budgets"] = self.budgets(limits, budget_month)
        return report


def report_row(tally: Tally, currency: str) -> Json:
    # Zeros beyond the settled decimals are dropped, so that 2.50 and 2.5000 give one report.
    decimals = len(plain(tally.settled_total).partition(".")[2])
    row = {
        **{label: value for label, value in tally.key.labels().items() if label != "scope"},
        "currency": currency,
        "count": tally.count,
        "ties": tally.ties,
        "rounded_up": tally.rounded_up,
        "rounded_down": tally.rounded_down,
        "unrounded_total": plain(trimmed(tally.unrounded_total, decimals)),
        "settled_total": plain(tally.settled_total),
        "drift": plain(trimmed(tally.drift, decimals)),
        "difference": plain(trimmed(tally.difference, decimals)),
    }
    if tally.checked:
        deviation = plain(trimmed(tally.deviation, decimals))
        row |= {"checked": tally.checked, "matched": tally.matched, "deviation": deviation}
    return row
