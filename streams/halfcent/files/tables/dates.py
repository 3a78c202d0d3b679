"""Dates and times as people spell them in a table."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from functools import lru_cache

DAY_FIRST, MONTH_FIRST = DATE_ORDERS = ("dmy", "mdy")

# Each is tried on a date whose marks have all become single spaces.
_DATE_FORMATS = {
    DAY_FIRST: ("%d %m %Y", "%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
    MONTH_FIRST: ("%m %d %Y", "%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
}
_CLOCK_FORMATS = [
    clock + ending
    for clock in ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M%p", "%I:%M:%S%p")
    for ending in ("", "%z")
]
_DATE_AND_CLOCK = re.compile(r"(.{1,30}?)(?:[ ,T]+([0-9]{1,2}:[0-9]{2}.{0,30}))?").fullmatch
_MARKS = re.compile(r"[./,\s-]+")


def readings(text: str) -> dict[str, datetime]:
    """Give what a text stands for under each order of day and month in which it is a date.

    >>> [str(moment) for moment in readings("02/12/2026 9:30 PM").values()]
    ['2026-12-02 21:30:00', '2026-02-12 21:30:00']
    >>> list(readings("30.11.2026"))
    ['dmy']
    """
    if not (parts := _DATE_AND_CLOCK(" ".join(text.split()))):
        return {}
    if (clock := _clock(parts[2]) if parts[2] else time()) is None:
        return {}
    return {order: datetime.combine(day, clock) for order, day in _days(parts[1]).items()}


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, date]:
    spaced = _MARKS.sub(" ", text).strip()
    found = {order: _parsed(spaced, formats) for order, formats in _DATE_FORMATS.items()}
    return {order: moment.date() for order, moment in found.items() if moment}


@lru_cache(maxsize=4096)
def _clock(text: str) -> time | None:
    moment = _parsed(text.replace(" ", "").replace("UTC", "Z"), _CLOCK_FORMATS)
    return moment.timetz() if moment else None


def _parsed(text: str, formats: Iterable[str]) -> datetime | None:
    for spelling in formats:
        try:
            return datetime.strptime(text, spelling)
        except ValueError:
            continue
    return None
