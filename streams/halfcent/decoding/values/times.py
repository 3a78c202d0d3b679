"""Reading the time that an event states."""

import re
from datetime import date, datetime, timedelta
from decimal import ROUND_FLOOR, Decimal

from halfcent.errors import shown
from halfcent.money.amounts import EXACT
from halfcent.policies.calendar import Calendar, date_of
from halfcent.policies.edition import V0_4, Edition
from halfcent.policies.terms import TIME_FORMATS, TIME_SCALES
from halfcent.records.rejection import invalid

DAYS = "days"
LOCAL = "local "
"""Before a unit, it says that the count is of the clock in `time_zone`, and not in UTC."""
_is_number = re.compile(r"-?[0-9]{1,24}(\.[0-9]{1,24})?([eE][-+]?[0-9]{1,2})?").fullmatch
# Debezium writes a date with a Z, which says nothing of a zone: the column had none.
_is_date = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}Z?").fullmatch
_TIME = re.compile(
    r"([0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2})(:[0-9]{2})?([.,][0-9]{1,12})?"
    r" ?([Zz]|UTC|[-+][0-9]{2}(?::?[0-9]{2})?)?"
)


def declared_unit(unit: str | None, edition: Edition) -> str | None:
    """Releases before 0.4 took a local timestamp for UTC."""
    return unit.removeprefix(LOCAL) if unit and edition < V0_4 else unit


def read_time_ms(field: str, text: str, unit: str | None, calendar: Calendar) -> int:
    """`unit` is what a bare number counts from 1970. Raises Rejection."""
    text = text.strip()
    try:
        if _is_number(text):
            return _of_number(field, text, unit, calendar)
        if _is_date(text):
            return calendar.time_ms(date.fromisoformat(text.removesuffix("Z")))
        if match := _TIME.fullmatch(text):
            minute, second, fraction, offset = match.groups("")
            if not offset:
                raise invalid(field, f"{shown(text)} has no offset; add one, such as Z or +01:00")
            second = ":59" if second == ":60" else second or ":00"  # a leap second
            written = f"{minute}{second}{fraction}{offset}".upper().replace("UTC", "Z")
            return calendar.time_ms(datetime.fromisoformat(written))
    except (ValueError, OverflowError):
        pass
    raise invalid(
        field, f"{shown(text)} is not a time; write it like 2026-11-30T23:30:00+01:00, or as a date"
    )


def _of_number(field: str, text: str, unit: str | None, calendar: Calendar) -> int:
    if unit is None:
        raise invalid(
            field,
            f"{text} is a bare number; under [input], set time_format to one of: "
            + ", ".join(TIME_FORMATS),
        )
    if unit == DAYS:
        return calendar.time_ms(date_of(int(text)))
    scaled = EXACT.scaleb(Decimal(text), TIME_SCALES[unit.removeprefix(LOCAL)])
    time_ms = int(scaled.to_integral_value(ROUND_FLOOR))
    if unit.startswith(LOCAL):
        return calendar.time_ms(datetime(1970, 1, 1) + timedelta(milliseconds=time_ms))
    return time_ms
