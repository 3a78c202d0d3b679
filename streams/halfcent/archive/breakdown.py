"""A period's totals by account, party, tax or a field of the metadata."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal

from halfcent.archive.database import Archive, Position
from halfcent.archive.opening import open_archive
from halfcent.archive.outputs import AppOutputs, OffsetRange
from halfcent.archive.sqlite import numeric_add
from halfcent.archive.sums import Sum
from halfcent.client.log import open_log
from halfcent.files.seen_ids import temporary_database
from halfcent.money.amounts import EXACT, ZERO, plain, trimmed
from halfcent.policies.calendar import written_day
from halfcent.records.event import SettledEvent, TaxDetail, decode_event
from halfcent.reports.outputs import SETTLED
from halfcent.reports.periods import PARTY, TAX, Period, check_dimension, period_report
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings
from halfcent.state.tally import APPLIED

_CREATE_ROWS = """
CREATE TABLE rows (
    currency, has_no_value, value, events, settled_total, drift,
    PRIMARY KEY (currency, has_no_value, value)
) WITHOUT ROWID
"""
_ADD_TO_ROW = """
INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    events = events + excluded.events,
    settled_total = numeric_add(settled_total, excluded.settled_total),
    drift = numeric_add(drift, excluded.drift)
"""

_Sums = dict[str, Sum]
"""By currency."""


def _add(sums: _Sums, part: Sum) -> None:
    known = sums.get(part.currency) or Sum(None, part.currency, 0, ZERO, ZERO)
    amounts = EXACT.add(known.settled_total, part.settled_total), EXACT.add(known.drift, part.drift)
    sums[part.currency] = Sum(None, part.currency, known.events + part.events, *amounts)


class _Rows:
    """A breakdown's rows, in a temporary file, as there may be millions."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._execute = database.execute
        database.create_function("numeric_add", 2, numeric_add)
        database.execute(_CREATE_ROWS)

    def add(self, part: Sum) -> None:
        key = part.currency, part.value is None, part.value or ""
        self._execute(
            _ADD_TO_ROW, (*key, part.events, plain(part.settled_total), plain(part.drift))
        )

    def in_order(self) -> Iterator[Json]:
        for currency, has_no_value, value, events, *amounts in self._execute(
            "SELECT * FROM rows ORDER BY 1, 2, 3"
        ):
            part = Sum(None if has_no_value else value, currency, events, *map(Decimal, amounts))
            if part.events or part.settled_total or part.drift:
                yield _row(part)


@contextmanager
def report_by(settings: Settings, period: Period, by: str, setting: str) -> Iterator[Json]:
    """Blocks. The report's `by` is an iterator, good until the end. `setting` names `by`."""
    check_dimension(setting, by)
    with temporary_database() as database:
        with open_archive(settings) as archive, open_log(settings) as log:
            outputs = AppOutputs(settings, log)
            ranges = outputs.offset_ranges()
            report, rows = period_report(outputs.totals, period), _Rows(database)
            _add_breakdown(report, rows, archive.of_apps(outputs.app_ids), period, by, ranges)
        yield report


def _add_breakdown(
    report: Json, rows: _Rows, archive: Archive, period: Period, by: str, ranges: list[OffsetRange]
) -> None:
    """Give the report `by`. If that does not add up to its totals, `by_problem` says why.

    `ranges` are the app's outputs as they stood when the report was made.
    """
    # This is read first: an archive that catches up meanwhile is then still named as the cause.
    positions = archive.positions()
    totals: _Sums = {}
    for day in map(written_day, period.days):
        for part in archive.sums(day, by):
            _add(totals, part)
            rows.add(part)
        if by in (PARTY, TAX):
            for text in archive.events_with(day, "split" if by == PARTY else "invoice"):
                for part in _sums_by_party_or_tax(decode_event(text), by):
                    rows.add(part)
    report["by"] = rows.in_order()
    settled = [span for span in ranges if span.role == SETTLED]
    replaced = [span for span in settled if _had_earlier_topic(span, positions)]
    problem = _difference_from_totals(report, totals)
    # A history that is loaded again has the same totals, and may have other metadata.
    if not problem and any(s.first < s.end and s.position not in positions for s in replaced):
        problem = "may hold other events than the drift tables"
    if problem:
        behind = sum(len(span.unread(positions)) for span in settled)
        causes = [f"it is behind by {behind:,} offsets; run `halfcent archive`"] if behind else []
        causes += [gap.describe() for gap in archive.gaps()[:3]]
        if replaced:
            causes.append(
                f"it has read an earlier topic named {replaced[0].place[0]}; if the app has "
                "started afresh since, archive into a new database"
            )
        cause = ", and ".join(causes) or "if events are settling now, try again"
        report["final"], report["by_problem"] = False, f"The archive {problem}: {cause}"


def _had_earlier_topic(span: OffsetRange, read: Iterable[Position]) -> bool:
    name, present = span.place[0], span.position.topic_id
    return any(p.topic_id != present and p.topic_id.startswith(f"{name}:") for p in read)


def _sums_by_party_or_tax(event: SettledEvent, by: str) -> Iterator[Sum]:
    """Move an event's parts out of the row with no value. Its drift stays there."""
    currency, moved = event.settled_currency, ZERO
    if by == PARTY:
        parts = [(part.party, currency, part.amount, True) for part in event.split or ()]
    else:
        taxes = event.invoice.taxes if event.invoice else []
        converted_to = currency if currency != event.currency else None
        parts = [
            (_label(tax, converted_to), event.currency, tax.tax, not (converted_to or tax.withheld))
            for tax in taxes
        ]
    for value, own_currency, amount, is_part_of_total in parts:
        yield Sum(value, own_currency, 1, Decimal(amount), ZERO)
        moved = EXACT.add(moved, Decimal(amount)) if is_part_of_total else moved
    if parts:
        yield Sum(None, currency, -1, EXACT.minus(moved), ZERO)


def _label(tax: TaxDetail, converted_to: str | None) -> str:
    """A tax that is no part of its currency's total says why, and so has a row of its own."""
    words = [tax.name, tax.category, "stated" if tax.rate is None else f"{tax.rate}%"]
    words += ["withheld" if tax.withheld else None]
    words.append(converted_to and f"before conversion to {converted_to}")
    return " ".join(filter(None, words))


def _row(part: Sum) -> Json:
    decimals = len(plain(part.settled_total).partition(".")[2])
    return {
        "value": part.value,
        "currency": part.currency,
        "count": part.events,
        "settled_total": plain(part.settled_total),
        "drift": plain(trimmed(part.drift, decimals)),
    }


def _difference_from_totals(report: Json, archived: _Sums) -> str | None:
    booked: _Sums = {}
    for row in report[APPLIED]:
        amounts = Decimal(row["settled_total"]), Decimal(row["drift"])
        _add(booked, Sum(None, row["currency"], row["count"], *amounts))
    for currency in sorted({*booked, *archived}):
        nothing = Sum(None, currency, 0, ZERO, ZERO)
        has, should = (sums.get(currency, nothing) for sums in (archived, booked))
        if has != should:
            return (
                f"has {has.events:,} events of {plain(has.settled_total)} {currency} in this "
                f"period, and the drift tables have {should.events:,} "
                f"of {plain(should.settled_total)}"
            )
    return None
