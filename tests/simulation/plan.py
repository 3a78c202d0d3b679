"""What kind of run a seed gives. Each leaves some things out, so that the rest go deeper."""

from datetime import date, timedelta
from typing import NamedTuple

from tests.support.model_calendar import ZONES, midnight_ms, summer_of

BEATS_IN_WINDOW = 8
CLOSE_AFTER_DAYS = (None, 0, 0, 5, 40)


class Plan(NamedTuple):
    events: int
    beats: int
    """How long the traffic flows."""
    window_seconds: int
    refundable_days: int | None
    """None where charges outlast the run."""
    partitions: int
    workers: int
    accounts: int
    astray_share: float
    repeat_share: float
    bad_share: float
    padding_bytes: int
    has_many_policies: bool
    has_forwards_of_0_1: bool
    disk_share: float
    """Of the workers, those that keep their state on disk."""
    is_taken_over: bool
    time_zone: str
    close_after_days: int | None
    states_time: bool
    """Whether events have a time of their own. If not, their records' timestamps count."""
    states_charged: bool
    start_ms: int = 0

    @property
    def beat_ms(self):
        return self.window_seconds * 1000 // BEATS_IN_WINDOW


def draw_plan(chance):
    window_seconds = chance.choice([8, 60, 3600, 86_400, 40 * 86_400])
    days = window_seconds // 86_400
    plan = Plan(
        events=chance.choice([1000, 2000, 2000, 4000, 4000, 20_000]),
        beats=chance.randrange(6, 14) * BEATS_IN_WINDOW,
        window_seconds=window_seconds,
        refundable_days=chance.choice([days // 2 or 1, 2 * days, 4 * days]) if days else None,
        partitions=chance.choice([1, 2, 3, 3, 4, 6]),
        workers=chance.choice([1, 2, 2, 3]),
        accounts=chance.choice([4, 40, 1000]),
        astray_share=chance.choice([0.02, 0.3, 1]),
        repeat_share=chance.choice([0.05, 0.3]),
        bad_share=chance.choice([0, 0.01, 0.05]),
        padding_bytes=chance.choice([0, 0, 600, 3000]),
        has_many_policies=chance.random() < 0.15,
        has_forwards_of_0_1=chance.random() < 0.3,
        disk_share=chance.choice([0, 0, 0, 0, 0.6, 1]),
        is_taken_over=chance.random() < 0.3,
        time_zone=chance.choice([*ZONES, "Europe/Berlin", "America/New_York"]),
        close_after_days=chance.choice(CLOSE_AFTER_DAYS),
        states_time=chance.random() < 0.5,
        states_charged=chance.random() < 0.4,
    )
    lead_ms = int(chance.uniform(0.1, 0.8) * plan.beats * plan.beat_ms)
    return plan._replace(start_ms=_turning_point_ms(chance, plan) - lead_ms)


def _turning_point_ms(chance, plan):
    """Even a run of a minute sees a month close, or the clocks change."""
    if (summer := summer_of(plan.time_zone, 2027)) and chance.random() < 0.3:
        return chance.choice(summer)
    month = date(2027, chance.choice([1, 3, 4, 11]), 1)
    return midnight_ms(plan.time_zone, month + timedelta(plan.close_after_days or 0))
