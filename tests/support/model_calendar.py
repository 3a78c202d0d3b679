"""The model's days and months. It spells out its zones' rules, and reads no zone database."""

from datetime import date, datetime, timedelta
from fractions import Fraction
from functools import cache

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
YEAR_MS = DAY_MS * 1461 // 4
EPOCH = date(1970, 1, 1)
NEVER_CLOSED = date.min
ZONES = {
    "UTC": 0,
    "Europe/Berlin": 60,
    "America/New_York": -300,
    "Asia/Kathmandu": 345,
    "Pacific/Kiritimati": 840,
}
"""Minutes ahead of UTC, in winter."""


def _sunday_ms(year, month, earliest_day):
    day = date(year, month, earliest_day)
    return ((day - EPOCH).days + 6 - day.weekday()) * DAY_MS


@cache
def summer_of(zone, year):
    """Give the moments at which the clocks go forward and back, if they do."""
    if zone == "Europe/Berlin":
        return _sunday_ms(year, 3, 25) + HOUR_MS, _sunday_ms(year, 10, 25) + HOUR_MS
    if zone == "America/New_York":
        return _sunday_ms(year, 3, 8) + 7 * HOUR_MS, _sunday_ms(year, 11, 1) + 6 * HOUR_MS
    return ()


def _offset_ms(zone, time_ms):
    summer = summer_of(zone, (EPOCH + timedelta(time_ms // DAY_MS)).year)
    return ZONES[zone] * MINUTE_MS + HOUR_MS * bool(summer and summer[0] <= time_ms < summer[1])


def day_of(zone, time_ms):
    return EPOCH + timedelta((time_ms + _offset_ms(zone, time_ms)) // DAY_MS)


def midnight_ms(zone, day):
    in_winter = (day - EPOCH).days * DAY_MS - ZONES[zone] * MINUTE_MS
    return (day - EPOCH).days * DAY_MS - _offset_ms(zone, in_winter)


def has_change_of_clocks(zone, day):
    return midnight_ms(zone, day + timedelta(1)) - midnight_ms(zone, day) != DAY_MS


def read_time(zone, stated):
    """Read seconds, a date, or a time with an offset. Gives None for anything else."""
    if not isinstance(stated, str):
        return int(Fraction(stated) * 1000)
    if len(stated) == len("2027-01-01"):
        return midnight_ms(zone, date.fromisoformat(stated))
    moment = datetime.fromisoformat(stated)
    return round(moment.timestamp() * 1000) if moment.tzinfo else None


def can_be_true(time_ms, now_ms):
    return now_ms - 25 * YEAR_MS <= time_ms <= now_ms + 5 * YEAR_MS


def believed_timestamp(timestamp_ms, now_ms):
    minutes_ahead = timestamp_ms // MINUTE_MS - now_ms // MINUTE_MS
    return timestamp_ms if timestamp_ms >= 0 and minutes_ahead <= 60 else now_ms


def first_open_month(zone, close_after_days, now_ms):
    """Give its first day. The month before it ended at least so many days ago."""
    if close_after_days is None:
        return NEVER_CLOSED
    today = day_of(zone, now_ms)
    month = today.replace(day=1)
    while (today - month).days < close_after_days:
        month = (month - timedelta(1)).replace(day=1)
    return month


def booking(zone, time_ms, now_ms, first_open):
    """Give the day that an event is booked on, and whether it is late."""
    if (day := max(day_of(zone, time_ms), EPOCH)) >= first_open:
        return day, False
    return max(day_of(zone, now_ms), first_open), True
