"""The spellings of a table's time column."""

import io

import pytest

from halfcent.errors import HalfcentError
from halfcent.files.options import FileOptions
from halfcent.files.source import read_row_runs
from halfcent.policies.calendar import written_day
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction

CONFIG = 'time_zone = "Europe/Berlin"\n[input]\ntime = "created"\n'


def days_of(*times, **options):
    rulebook = settings_of(CONFIG).rulebook
    rows = (f"t{number};1,50;EUR;{time}\n" for number, time in enumerate(times))
    data = io.BufferedReader(io.BytesIO("".join(["id;amount;currency;created\n", *rows]).encode()))
    return [
        written_day(rulebook.calendar.day_of(read.time_ms)) if hasattr(read, "time_ms") else None
        for run in read_row_runs(data, FileOptions(**options), rulebook)
        for read in run.contents
    ]


@pytest.mark.parametrize(
    "time",
    [
        *("30.11.2026", "2026/11/30", "30 Nov 2026", "30-Nov-2026", "November 30, 2026"),
        *("11/30/2026 23:30", "11/30/2026 11:59:59 PM", "2026-11-30 23:30:00", "30/11/2026, 0:05"),
        "29.11.2026 23:30 +00:00",
    ],
)
def test_a_certain_spelling_is_read_in_the_zone(time):
    assert days_of(time) == ["2026-11-30"]


def test_one_row_anywhere_shows_the_order_for_all():
    days = days_of(*["02.12.2026"] * 5000, "30.11.2026")
    assert set(days) == {"2026-12-02", "2026-11-30"}


@pytest.mark.parametrize("times", [["02/12/2026"], ["30/11/2026", "11/30/2026"]])
def test_an_order_that_is_open_or_mixed_stops_the_reading(times):
    with pytest.raises(HalfcentError, match="--date-order"):
        days_of(*times)


def test_a_given_order_decides_and_what_is_no_date_is_a_bad_row():
    assert days_of("02/12/2026", "30/11/2026", "soon", date_order="mdy") == [
        "2026-02-12",
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("time", "unit"),
    [("2026-11-30Z", "seconds"), (20787, "days"), (1796077800 * 10**9, "nanoseconds")],
)
def test_the_times_of_change_events_are_read(time, unit):
    offline = Offline(f'{CONFIG}time_format = "{unit}"')
    assert offline.one(transaction(created=time))["booked_on"] == "2026-11-30"
