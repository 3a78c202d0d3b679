"""Reports on a period, from the drift tables, and what they can be divided by."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from halfcent.errors import ConfigError, StateError, offer, shown
from halfcent.money.amounts import EXACT, plain
from halfcent.policies.calendar import date_of, day_number, days_of, first_day_of, month_of
from halfcent.policies.rules import METADATA_PREFIX
from halfcent.reports.history import FIGURES, as_text, as_value
from halfcent.reports.totals import Json, Totals, report_row
from halfcent.state.stored import DAY, DAYS_KEPT, MONTH
from halfcent.state.tally import APPLIED, COMPARED

ACCOUNT, PARTY, TAX = _DIMENSIONS = ("account", "party", "tax")
"""What a report can be broken down by, apart from the fields of the metadata."""

_PERIOD = re.compile(r"([0-9]{4})(?:-([0-9]{2}))?(?:-([0-9]{2}))?")
_QUARTER = re.compile(r"([0-9]{4})-[Qq]([1-4])")
_TEXTS = ("period", "scope", "policy", "policy_version", "currency")
_NUMBERS = (*FIGURES, "drift", "difference", "checked", "matched", "deviation")
_BY_COLUMNS = ("currency", "count", "settled_total", "drift")


class Period(NamedTuple):
    name: str
    days: range

    def months(self) -> list["Period"]:
        """Cut a year or a quarter into its months. Any other period stays whole."""
        first, last = month_of(self.days[0]), month_of(self.days[-1])
        if first == last:
            return [self]
        return [
            Period(f"{date_of(days_of(m)[0]):%Y-%m}", days_of(m)) for m in range(first, last + 1)
        ]


def parse_period(setting: str, text: str) -> Period:
    if quarter := _QUARTER.fullmatch(text):
        start = parse_period(setting, f"{quarter[1]}-{int(quarter[2]) * 3 - 2:02}").days[0]
        return Period(text.upper(), range(start, first_day_of(month_of(start) + 3)))
    try:
        if not (match := _PERIOD.fullmatch(text)) or not "1970" <= match[1] < "9999":
            raise ValueError
        first = day_number(date(int(match[1]), int(match[2] or 1), int(match[3] or 1)))
    except ValueError:
        raise ConfigError(
            f"{setting}: {shown(text)} is not a period; write 2026, 2026-Q4, 2026-11 or 2026-11-30"
        ) from None
    end = first + 1 if match[3] else first_day_of(month_of(first) + (1 if match[2] else 12))
    return Period(text, range(first, end))


def period_report(totals: Totals, period: Period) -> Json:
    """Once it is `final`, it never changes."""
    check_is_whole(totals, period)
    final = is_final(totals, period)
    report: Json = {"period": period.name, "final": final, APPLIED: [], COMPARED: []}
    for currency in totals.currencies():
        for tally in totals.booked(currency, period.days):
            report[tally.scope].append(report_row(tally, currency))
    return report


def other_shares(others: Mapping[str, Totals], period: Period) -> Json:
    """Give the part of a report that names what other apps have booked in its period."""
    shares = [
        {"app_id": app_id, APPLIED: applied}
        for app_id, totals in others.items()
        if (applied := period_report(totals, period)[APPLIED])
    ]
    return {"other_apps": shares} if shares else {}


def describe_share(share: Json) -> str:
    totals: defaultdict[str, Decimal] = defaultdict(Decimal)
    for row in share[APPLIED]:
        totals[row["currency"]] = EXACT.add(totals[row["currency"]], Decimal(row["settled_total"]))
    amounts = ", ".join(f"{plain(total)} {currency}" for currency, total in totals.items())
    return f"app {share['app_id']} booked another {amounts}"


def is_final(totals: Totals, period: Period) -> bool:
    """An app that was taken over books no more, but one that has its books may add to them."""
    has_ended = (successor := totals.successor()) and not successor.has_books
    return bool(has_ended) or period.days.stop <= totals.first_open_day()


def when_final(totals: Totals, close_after_days: int | None) -> str:
    if successor := totals.successor():
        return f"App {successor.app_id} has taken over, and its report covers both apps."
    if close_after_days is None:
        return "No month closes until the workers have close_after_days."
    return (
        f"A month closes {close_after_days} days after its end, or as soon after that as workers "
        "run for all partitions."
    )


def check_has_inherited(totals: Totals) -> None:
    if totals.is_inheriting and (old := totals.predecessor()):
        raise StateError(
            f"the app is still inheriting from app {old.app_id}, so its totals are not whole; "
            "try again once its workers are ready"
        )


def check_is_whole(totals: Totals, period: Period) -> None:
    """Refuse a period of which the totals hold only a part."""
    check_has_inherited(totals)
    day = period.days[0]
    # Days are summed into their month from the oldest on, and each partition does so by itself.
    for currency, number in product(totals.currencies(), totals.progress):
        if (
            len(period.days) == 1
            and month_of(day) in totals.periods(MONTH, currency, number)
            and day < min(totals.periods(DAY, currency, number), default=day + 1)
        ):
            raise ConfigError(
                f"single days are kept for {DAYS_KEPT} days, and {period.name} is no longer; "
                f"ask for its month, {period.name[:7]}"
            )


def report_rows(report: Json, by_count: int = 1) -> Iterator[Sequence[object]]:
    """Give the rows of its CSV, the header first."""
    period, final = report["period"], str(report["final"]).lower()
    if "by" in report:
        yield "period", *("value", "value_2")[:by_count], *_BY_COLUMNS, "final"
        for row in report["by"]:
            values = map(as_value, row.get("values") or [row["value"]])
            yield period, *values, *(row[name] for name in _BY_COLUMNS), final
        return
    yield *_TEXTS, *_NUMBERS, "final"
    for scope in (APPLIED, COMPARED):
        for row in report[scope]:
            cells = row | {"period": period, "scope": scope}
            numbers = [cells.get(name, "") for name in _NUMBERS]
            yield *(as_text(cells[name]) for name in _TEXTS), *numbers, final


def metadata_path(by: str) -> str | None:
    return by.removeprefix(METADATA_PREFIX) if by.startswith(METADATA_PREFIX) else None


def check_dimension(setting: str, by: str, named: tuple[str, ...] = _DIMENSIONS) -> None:
    """It must be one of `named`, or a path into the metadata."""
    path = metadata_path(by)
    if by not in named and not (path and path.isprintable() and '"' not in path):
        may_be_field = by and by not in _DIMENSIONS and METADATA_PREFIX not in by.lower()
        field = shown(by)[1:-1] if may_be_field else "FIELD"
        remedy = offer(by, named, f"use {', '.join(named)}, or metadata.{field}")
        raise ConfigError(f"{setting}: cannot add up by {shown(by)}; {remedy}")
