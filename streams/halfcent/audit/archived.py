"""Auditing one period in the archive, which outlasts the topics."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

import msgspec
from xxhash import xxh3_64_digest

from halfcent.archive.grouping import Grouping, Total
from halfcent.archive.paths import name_of
from halfcent.archive.period import ArchivedPeriod, open_period, total_of, value_in, value_of
from halfcent.archive.rows import SettledRow, as_stored, storable_metadata
from halfcent.archive.seal import Seal, check_fields
from halfcent.archive.sums import WHOLE_DAY
from halfcent.audit.laws.events import faults_of_parts
from halfcent.audit.report import Report
from halfcent.errors import shown
from halfcent.files.seen_ids import temporary_database
from halfcent.money.amounts import plain
from halfcent.policies.calendar import written_day
from halfcent.records.avro import as_json
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.json_paths import decode_members
from halfcent.records.transaction import NULL
from halfcent.reports.periods import ACCOUNT, Period, metadata_path
from halfcent.settings.model import Settings
from halfcent.state.tally import APPLIED

_decode_json = msgspec.json.Decoder(float_hook=Decimal).decode
_TWICE = "SELECT id, source FROM places GROUP BY place, offset HAVING count(*) > 1"
_IN_ORDER = "SELECT offset, digest, id, source FROM places WHERE place = ? ORDER BY offset"


def audit_period(settings: Settings, period: Period, seal: str | None, by: Sequence[str]) -> Report:
    check_fields(settings, by)
    with (
        temporary_database() as database,
        temporary_database() as of_sums,
        open_period(settings, period) as archived,
    ):
        audit = _PeriodAudit(archived, database, Grouping(of_sums), Seal(database, by))
        for day in period.days:
            audit.check_day(written_day(day), is_sealed=seal is not None)
        audit.check_sums()
        audit.check_drift_tables()
        audit.check_topics(settings.archive_sums)
        if seal is None:
            audit.report.not_checked.append("the seal, as none was given with --seal")
        elif (found := audit.seal.digest()) != seal.lower():
            message = f"the events' seal is {found}, so they or --by are not as when it was taken"
            audit.report.differ("seal", message)
        return audit.report


class _PeriodAudit:
    def __init__(
        self, archived: ArchivedPeriod, database: sqlite3.Connection, sums: Grouping, seal: Seal
    ) -> None:
        self.report = Report({"settled": 0})
        self.seal = seal
        self._archived, self._archive = archived, archived.archive
        self._database = database
        self._sums = sums
        """What the rows add up to, less the sums that the archive keeps."""
        self._by_policy: defaultdict[tuple[str, str, str], Total] = defaultdict(Total)
        self._erasures = self._archive.erasures()
        database.execute("CREATE TABLE places (place, offset, digest, id, source)")

    def check_day(self, day: str, is_sealed: bool) -> None:
        kept = {app_id: self._take_kept_sums(app_id, day) for app_id in self._archive.app_ids}
        self._database.executemany(
            "INSERT INTO places VALUES (?, ?, ?, ?, ?)", self._checked_rows(day, kept, is_sealed)
        )

    def _take_kept_sums(self, app_id: str, day: str) -> list[str]:
        """Give the dimensions whose sums a report would use."""
        kept = [by for by in self._archive.dimensions(app_id, day) if by != WHOLE_DAY]
        kept = [WHOLE_DAY, *(by for by in kept if self._archive.keeps_sums(app_id, day, by))]
        for by in kept:
            for value, currency, events, total, drift in self._archive.kept_sums(app_id, day, by):
                key = day, by, name_of((value or "null").encode()), currency
                self._sums.add(key, -Total(events, total, drift))
        return kept

    def _checked_rows(
        self, day: str, kept: dict[str, list[str]], is_sealed: bool
    ) -> Iterator[tuple[object, ...]]:
        for row in self._archive.rows_on(day):
            self.report.checked["settled"] += 1
            try:
                event = decode_event(row.event)
                faults = [
                    *_faults_of_columns(row, event),
                    *faults_of_parts(event, bool(event.conversion)),
                ]
                total, place, _, offset = total_of(event), *row.written_to.rpartition("/")
                values = [_stored_value(row, by) for by in kept[row.app_id]]
                yield place, int(offset), xxh3_64_digest(row.event.encode()), row.id, row.source
            except (msgspec.DecodeError, ValueError, ArithmeticError):
                self.report.differ("forged", "its row holds no settled event", row.id, row.source)
                continue
            if faults:
                self.report.differ("wrong", "; ".join(faults), row.id, row.source)
            self._by_policy[event.policy, event.policy_version, event.settled_currency].add(total)
            for by, value in zip(kept[row.app_id], values, strict=True):
                self._sums.add((day, by, value, event.settled_currency), total)
            if is_sealed:
                self.seal.add(row.event, event)

    def check_sums(self) -> None:
        for (day, by, value, currency), excess in self._sums.in_order():
            of_value = f" with {by} {shown(value or '(none)')}" if by else ""
            rows = f"the rows of {day} in {currency}{of_value}"
            self.report.differ("table", f"{rows} differ from archive_sums by {_told(excess)}")

    def check_drift_tables(self) -> None:
        for row in self._archived.report[APPLIED]:
            booked = Total(row["count"], Decimal(row["settled_total"]), Decimal(row["drift"]))
            self._by_policy[row["policy"], row["policy_version"], row["currency"]].add(-booked)
        behind = self._archived.offsets_behind
        hint = f"; it is {behind:,} offsets behind, so run `halfcent archive`" if behind else ""
        for key, excess in sorted(self._by_policy.items()):
            if excess:
                self.report.differ(
                    "missing" if excess.events < 0 else "table",
                    f"the archive differs from the drift tables, under {' '.join(key)}, by "
                    f"{_told(excess)}{hint}",
                )

    def check_topics(self, kept: Sequence[str]) -> None:
        execute, log = self._database.execute, self._archived.log
        execute("CREATE INDEX places_in_order ON places (place, offset)")
        for identifier, source in execute(_TWICE):
            self.report.differ("doubled", "two rows hold one record", identifier, source)
        compared = 0
        for span in self._archived.ranges:
            was_replaced = self._archived.had_earlier_topic(span)
            start = span.end if was_replaced else max(log.start(span.place), span.first)
            rows = (row for row in execute(_IN_ORDER, [span.name]) if row[0] >= start)
            if was_replaced or (row := next(rows, None)) is None:
                continue
            records = (r for chunk in log.read(span.place, row[0], span.end) for r in chunk.records)
            record = next(records, None)
            while row:
                offset, digest, identifier, source = row
                while record and record.offset < offset:
                    record = next(records, None)
                value = as_json(record.value) if record and record.offset == offset else None
                if not (
                    value
                    and (
                        xxh3_64_digest(value) == digest or self._is_erased(identifier, value, kept)
                    )
                ):
                    message = f"{span.name}/{offset} does not hold the event that its row has"
                    self.report.differ("forged", message, identifier, source)
                compared, row = compared + 1, next(rows, None)
        if left := self.report.checked["settled"] - compared:
            self.report.not_checked.append(
                f"{left:,} rows against their topic, where they have expired"
            )

    def _is_erased(self, identifier: str, value: bytes, kept: Sequence[str]) -> bool:
        """Whether some row is that record, but for what an erasure takes."""
        try:
            original = decode_event(value)
        except msgspec.DecodeError:
            return False
        pseudonym = self._erasures.pseudonym(original.account)
        return bool(self._erasures) and any(
            _impersonal(text) == _impersonal(value)
            and (event := decode_event(text)).account == pseudonym
            and all(
                value_of(event, by) in (None, value_of(original, by))
                for by in filter(metadata_path, kept)
            )
            for _, text in self._archive.events_of(identifier)
        )


def _impersonal(event: str | bytes) -> dict[str, bytes]:
    members = decode_members(event).items()
    return {
        name: bytes(own) for name, own in members if name not in ("account", "metadata", "reason")
    }


def _stored_value(row: SettledRow, by: str) -> str | None:
    if path := metadata_path(by):
        return value_in(msgspec.Raw(row.metadata.encode()) if row.metadata else NULL, path)
    return row.account if by == ACCOUNT else None


def _faults_of_columns(row: SettledRow, event: SettledEvent) -> list[str]:
    stated = {
        "source": event.source,
        "id": event.id,
        "account": event.account,
        "booked_on": event.booked_on or row.booked_on,
        "late": event.late,
        "policy": event.policy,
        "settled_currency": event.settled_currency,
        "settled_amount": event.settled_amount,
        "drift": event.drift,
        "refund_of": event.refund.of if event.refund else None,
        "void_of": event.void_of,
        "metadata": storable_metadata(bytes(event.metadata)),
    }
    wrong = [
        name
        for name, own in stated.items()
        if (cell := getattr(row, name)) != own and not _means_the_same(name, cell, own)
    ]
    return [f"its column {name} differs from its event" for name in wrong]


def _means_the_same(column: str, cell: object, stated: object) -> bool:
    """A database may write a number or JSON in its own way."""
    if not (isinstance(cell, str) and isinstance(stated, str)):
        return False
    if column in ("settled_amount", "drift", "metadata"):
        return bool(_decode_json(cell) == _decode_json(stated))
    return cell == as_stored(stated)


def _told(total: Total) -> str:
    amounts = f"{plain(total.settled)} settled and {plain(total.drift)} of drift"
    return f"{total.events:+,} events, {amounts}"
