"""Days and months in the app's time zone, and the day that an event is booked on."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from importlib.resources import files
from io import BytesIO
from zoneinfo import ZoneInfo

from msgspec import Struct

from halfcent.columns import distinct, translated
from halfcent.errors import ConfigError, offer, shown
from halfcent.records.event import EPOCH, SettledEvent
from halfcent.records.rejection import Rejection, invalid
from halfcent.records.transaction import Transaction

MINUTE_MS = 60_000
MINUTES_IN_DAY = 24 * 60
YEARS_PAST_MAX, YEARS_AHEAD_MAX = 25, 5
"""How far from now an event's own time may lie."""

LATER = "later"
ALWAYS_LIVE_MS, NEVER_LIVE_MS = -(2**62), 2**62

_YEAR_MS = 36_525 * MINUTES_IN_DAY * MINUTE_MS // 100
_FUTURE_MINUTES_MAX = 60
_CLOSE_AFTER_DAYS_MAX = 366
_FIRST_DAY = date(1970, 1, 1)


class Booking(Struct, frozen=True, gc=False):
    day: int
    """Counted from 1970."""
    written_day: str
    minute: int | None
    """Where it shows in the chart of the last 24 hours, if it does."""
    is_late: bool
    is_shadow: bool = False
    """Such an event is the old system's. It is in no journal, so its month never closes."""


class Calendar:
    """Raises ConfigError."""

    def __init__(
        self,
        time_zone: str,
        close_after_days: int | None,
        zone_rules: bytes = b"",
        live_from: str | None = None,
    ) -> None:
        """`zone_rules` are those that stored terms were settled under, if they tell."""
        self.zone_rules = b"" if time_zone == "UTC" else zone_rules or _rules_of(time_zone)
        self.zone = _zone(time_zone, self.zone_rules)
        if close_after_days is not None and not 0 <= close_after_days <= _CLOSE_AFTER_DAYS_MAX:
            raise ConfigError(f"close_after_days: use a number from 0 to {_CLOSE_AFTER_DAYS_MAX}")
        self._close_after_days = close_after_days
        self.live_from_ms = self._live_from_ms(live_from)
        """An event from before this time belongs to the shadow."""
        self._booking = lru_cache(maxsize=64)(self._new_booking)

    def day_of(self, time_ms: int) -> int:
        return day_number(datetime.fromtimestamp(time_ms // 1000, self.zone).date())

    def time_ms(self, moment: date) -> int:
        """A day begins at midnight. That, or a time with no offset, is in this zone."""
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        zoned = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        return (zoned - EPOCH) // timedelta(milliseconds=1)

    def first_open_day(self, now_ms: int) -> int:
        """Give the first day of the oldest month that has not closed, or 0 if none ever closes.

        >>> calendar = Calendar("Europe/Berlin", close_after_days=5)
        >>> written_day(calendar.first_open_day(calendar.time_ms(date(2025, 3, 5))))
        '2025-02-01'
        >>> written_day(calendar.first_open_day(calendar.time_ms(date(2025, 3, 6))))
        '2025-03-01'
        """
        if self._close_after_days is None:
            return 0
        return day_number(date_of(self.day_of(now_ms) - self._close_after_days).replace(day=1))

    def bookings(
        self, transactions: Sequence[Transaction], now_ms: int, first_open_day: int
    ) -> list[Booking]:
        """No transaction may be one that `refusal_of_time` refuses."""
        now = now_ms // MINUTE_MS
        # A record's timestamp may be missing or from a wrong clock. Then it is booked as of now.
        latest_ms = (now + _FUTURE_MINUTES_MAX + 1) * MINUTE_MS
        times = [t.time_ms for t in transactions]
        first, last = min(times, default=-1), max(times, default=-1)
        if first >= 0 and last < latest_ms and first // MINUTE_MS == last // MINUTE_MS:
            return [self._booking(first // MINUTE_MS, now, first_open_day)] * len(times)
        minutes = [
            t.time_ms // MINUTE_MS if 0 <= t.time_ms < latest_ms or t.states_time else now
            for t in transactions
        ]
        booked = {m: self._booking(m, now, first_open_day) for m in distinct(minutes)}
        return translated(minutes, booked)

    def booking_of_void(
        self, void: Transaction, original: SettledEvent, now_ms: int, first_open_day: int
    ) -> Booking:
        """It goes where its original went, and on that one's day while the month is open."""
        now = now_ms // MINUTE_MS
        with suppress(ValueError):  # release 0.2 named no day
            day = day_number(date.fromisoformat(original.booked_on or ""))
            if day >= (0 if original.shadow else first_open_day):
                return Booking(day, written_day(day), now, False, original.shadow)
        day = self.day_of(void.time_ms) if void.states_time else -1
        if day < first_open_day:
            day = max(self.day_of(now_ms), first_open_day)
        return Booking(day, written_day(day), now, True, original.shadow)

    def _live_from_ms(self, live_from: str | None) -> int:
        if live_from in (None, LATER):
            return NEVER_LIVE_MS if live_from else ALWAYS_LIVE_MS
        try:
            return self.time_ms(date.fromisoformat(live_from or ""))
        except ValueError:
            problem = f'{shown(live_from or "")} is not a day; write 2026-12-01, or "{LATER}"'
            raise ConfigError(f"live_from: {problem}") from None

    def _new_booking(self, minute: int, now: int, first_open_day: int) -> Booking:
        is_shadow = minute * MINUTE_MS < self.live_from_ms
        # West of Greenwich, a timestamp of 0 lies in 1969, which no report reaches.
        if (day := max(self.day_of(minute * MINUTE_MS), 0)) < first_open_day and not is_shadow:
            # Today itself may be closed, if the zone has changed or the clock has gone back.
            day = max(self.day_of(now * MINUTE_MS), first_open_day)
            return Booking(day, written_day(day), now, is_late=True)
        shown = minute if minute <= now + _FUTURE_MINUTES_MAX else now
        is_charted = minute > now - MINUTES_IN_DAY
        return Booking(day, written_day(day), shown if is_charted else None, False, is_shadow)


def refusal_of_time(path: str, time_ms: int, now_ms: int) -> Rejection | None:
    """A time that an event states must be one that can be true."""
    if now_ms - YEARS_PAST_MAX * _YEAR_MS <= time_ms <= now_ms + YEARS_AHEAD_MAX * _YEAR_MS:
        return None
    year = 1970 + time_ms // _YEAR_MS
    limit = f"{YEARS_PAST_MAX} years ago" if time_ms < now_ms else f"{YEARS_AHEAD_MAX} years ahead"
    return invalid(
        path,
        f"it lies in about the year {year}, which is over {limit}; correct it, or check "
        "time_format under [input]",
    )


def day_number(day: date) -> int:
    return (day - _FIRST_DAY).days


def date_of(day: int) -> date:
    return _FIRST_DAY + timedelta(days=day)


def month_of(day: int) -> int:
    """Count months from January 1970."""
    found = date_of(day)
    return (found.year - _FIRST_DAY.year) * 12 + found.month - 1


def first_day_of(month: int) -> int:
    return day_number(date(_FIRST_DAY.year + month // 12, month % 12 + 1, 1))


def days_of(month: int) -> range:
    return range(first_day_of(month), first_day_of(month + 1))


@lru_cache(maxsize=1024)
def written_day(day: int) -> str:
    return date_of(day).isoformat()


@lru_cache
def _zone(name: str, rules: bytes) -> tzinfo:
    return ZoneInfo.from_file(BytesIO(rules), name) if rules else UTC


@lru_cache
def _rules_of(name: str) -> bytes:
    """Read them from the `tzdata` package. The system's own may be stale, and differ by machine."""
    names = files("tzdata").joinpath("zones").read_text().split()
    if name not in names:
        remedy = offer(name, names, "use a name such as Europe/Berlin")
        raise ConfigError(f"time_zone: {shown(name)} is not a time zone; {remedy}")
    return files("tzdata").joinpath(f"zoneinfo/{name}").read_bytes()
