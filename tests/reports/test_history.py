import csv
import io
import random
from decimal import Decimal

import pytest

from halfcent.money.currencies import DECIMALS
from halfcent.reports.history import RANGES, cumulative, daily_csv
from tests.support.offline import NOON_MS, Offline
from tests.support.samples import transaction

DAY_MS = 86_400_000


def daily_rows(offline):
    return list(
        csv.DictReader(io.StringIO(daily_csv(offline.totals, ["USD"], "applied", {"USD": 2})))
    )


def test_a_record_is_booked_on_the_utc_day_of_its_timestamp():
    offline, midnight = Offline(), NOON_MS - DAY_MS // 2
    times = [midnight - 1, midnight, midnight + 1, 5, -1, 2**62]
    offline.send(*map(transaction, range(6)), timestamps=times)
    assert [(row["date"], row["count"], row["drift"]) for row in daily_rows(offline)] == [
        ("earlier", "1", "0.005"),
        ("2027-01-14", "1", "0.005"),
        ("2027-01-15", "4", "0.02"),
    ]


def test_history_stays_bounded_and_adds_up_under_wild_timestamps_and_passing_years():
    offline, chance = Offline(), random.Random(2)
    for turn in range(6):
        spans = [chance.choice([DAY_MS, 900 * DAY_MS, 2**62]) for _ in range(3000)]
        times = [offline.now_ms + chance.randint(-span, span) for span in spans]
        offline.send(*(transaction(f"{turn}-{n}") for n in range(3000)), timestamps=times)
        assert len(offline.totals.periods("minute", "USD")) <= 1440 + 60
        assert len(offline.totals.periods("day", "USD")) <= 400 + 1
        rows = daily_rows(offline)
        assert sum(int(row["count"]) for row in rows) == 3000 * (turn + 1)
        assert sum(Decimal(row["drift"]) for row in rows) == 15 * (turn + 1)
        offline.now_ms += 150 * DAY_MS
        offline.restart()


def test_the_chart_steps_by_the_minute_and_ends_on_the_totals():
    offline = Offline()
    times = [NOON_MS - 2 * DAY_MS, NOON_MS - 90_000, NOON_MS - 30_000]
    offline.send(*map(transaction, range(3)), timestamps=times)
    now = NOON_MS // 1000 + 5
    chart = cumulative(offline.totals, "USD", "hour", now)
    assert chart["times"] == [now - 125, now - 65, now - 5, now]
    assert chart["lines"][0]["drift"] == ["0.005", "0.010", "0.015", "0.015"]
    for name in RANGES:
        lines = cumulative(offline.totals, "USD", name, now)["lines"]
        assert [line["drift"][-1] for line in lines] == ["0.015", "0.015", "-0.015"]


def test_a_name_that_a_spreadsheet_would_run_stays_text():
    offline = Offline('[policies."-A1"]\nmode = "floor"')
    offline.send(transaction(policy="-A1"))
    (row,) = daily_rows(offline)
    assert (row["policy"], row["drift"]) == ("'-A1", "-0.005")


def test_what_is_to_book_is_in_whole_cents_and_loses_no_fraction():
    offline = Offline()
    for day in range(5):
        offline.send(transaction(day, "1.006"), timestamps=[NOON_MS - (5 - day) * DAY_MS])
    assert [row["to_book"] for row in daily_rows(offline)] == [
        "0.00",
        "0.01",
        "0.00",
        "0.01",
        "0.00",
    ]


@pytest.mark.parametrize("currency", ["PTS", "XAU"])
def test_a_currency_that_has_left_the_configuration_is_booked_in_its_last_minor_unit(currency):
    offline = Offline(f"[currencies]\n{currency} = 3")
    offline.send(transaction("first", "1", currency=currency))
    offline.restart(f"[currencies]\n{currency.lower()} = 1")
    offline.send(transaction("second", "1.05", currency=currency))
    offline.restart()
    offline.send(transaction("third"))
    text = daily_csv(offline.totals, [currency], "applied", DECIMALS)
    assert [row["to_book"] for row in csv.DictReader(io.StringIO(text))] == ["0.1"]
