"""Drift over time: cumulative for the chart, and by the day for booking."""

import csv
import io
from collections.abc import Iterable
from decimal import Decimal

from halfcent.money.amounts import EXACT, ZERO, plain, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.calendar import MINUTES_IN_DAY, written_day
from halfcent.policies.step import Decimals
from halfcent.reports.totals import Json, Totals, report_row
from halfcent.state.stored import DAY, DAYS_KEPT, EARLIER, MINUTE
from halfcent.state.tally import (
    APPLIED,
    IN_SHADOW,
    KEY_LABELS,
    Drifts,
    PolicyDrift,
    Tally,
    sum_drifts,
)

# For each range: the kind of row, the seconds in a row, and how many rows.
RANGES = {
    "hour": (MINUTE, 60, 60),
    "day": (MINUTE, 60, MINUTES_IN_DAY),
    "year": (DAY, 86_400, DAYS_KEPT),
}

_BLANK = "(blank)"
_TEXT_COLUMNS = ("date", "scope", "currency", *(label for label in KEY_LABELS if label != "scope"))
FIGURES = ("count", "ties", "rounded_up", "rounded_down", "unrounded_total", "settled_total")
_NUMBER_COLUMNS = (*FIGURES, "drift")


def cumulative(
    totals: Totals, currency: str, range_name: str, now_seconds: int, is_shadow: bool = False
) -> Json:
    """Give one line for all that was applied, and one for each compared policy.

    The lines are worked backward from the totals, so they end exactly on them.
    """
    kind, seconds, count = RANGES[range_name]
    running = _lines(totals.total_drifts(currency), is_shadow)
    first = now_seconds // seconds - count + 1
    periods = [period for period in totals.periods(kind, currency) if period >= first]
    end = max([now_seconds, *(period * seconds + 1 for period in periods[-1:])])
    points = {end: running}
    for period in reversed(periods):
        points.setdefault(min((period + 1) * seconds, end), running)
        step = _lines(totals.drifts(kind, period, currency), is_shadow)
        running = {key: EXACT.subtract(at, step.get(key, ZERO)) for key, at in running.items()}
        points[period * seconds] = running
    if not periods:
        points[first * seconds] = running
    times = sorted(points)
    return {
        "times": times,
        "lines": [
            {**key._asdict(), "drift": [plain(points[t][key]) for t in times]}
            for key in sorted(running)
        ],
    }


def _lines(drifts: Drifts, is_shadow: bool) -> Drifts:
    """The applied policies share one line, which has no policy's name."""
    return sum_drifts(
        PolicyDrift(scope, "" if scope == APPLIED else key.policy, drift)
        for scope, in_shadow in IN_SHADOW.items()
        for key, drift in drifts.items()
        if key.scope == (in_shadow if is_shadow else scope)
    )


def daily_csv(totals: Totals, currencies: list[str], scope: str, decimals: Decimals) -> str:
    """One row for each day, currency and policy version. Days no longer kept are `earlier`."""
    # A currency may have left the configuration since it was settled.
    known = totals.decimals() | {code: n for code, n in decimals.items() if n is not None}
    rows = []
    for currency in currencies:
        days: list[tuple[str, list[Tally]]] = [(EARLIER, totals.tallies(EARLIER, currency))]
        for day in totals.periods(DAY, currency):
            days.append((written_day(day), totals.tallies(DAY, f"{day}/{currency}")))
        drifts: dict[str, Decimal] = {}  # so far, by policy
        for label, tallies in days:
            for tally in (tally for tally in tallies if tally.scope == scope):
                before = drifts.get(tally.policy, ZERO)
                drifts[tally.policy] = after = EXACT.add(before, tally.drift)
                row = report_row(tally, currency) | {"date": label, "scope": scope}
                texts = [as_text(row[column]) for column in _TEXT_COLUMNS]
                numbers = [row[column] for column in _NUMBER_COLUMNS]
                rows.append([*texts, *numbers, to_book(before, after, known.get(currency))])
    return csv_text((*_TEXT_COLUMNS, *_NUMBER_COLUMNS, "to_book"), rows)


def to_book(before: Decimal, after: Decimal, decimals: int | None) -> str:
    """Give the step in the rounded cumulative drift, so that no day's fraction is lost."""
    if decimals is not None:
        before, after = round_all([before, after], unit_at(decimals), Mode.HALF_AWAY_FROM_ZERO)
    return plain(EXACT.subtract(after, before))


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows([header, *rows])
    return output.getvalue()


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking the cell for a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def as_value(value: str | None) -> str:
    """Write a breakdown's value. A missing one is empty, and so a blank one cannot be."""
    if value and value.lstrip("'") == _BLANK:
        return f"'{value}"
    return "" if value is None else as_text(value) or _BLANK
