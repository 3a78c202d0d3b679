"""What kind of run a seed gives. Each leaves some things out, so that the rest go deeper."""

from typing import NamedTuple

BEATS_IN_WINDOW = 8
DAY_MS = 86_400_000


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
    begins_in_format_1: bool
    disk_share: float
    """Of the workers, those that keep their state on disk."""
    is_taken_over: bool

    @property
    def beat_ms(self):
        return self.window_seconds * 1000 // BEATS_IN_WINDOW


def draw_plan(chance):
    window_seconds = chance.choice([8, 60, 3600, 86_400, 40 * 86_400])
    days = window_seconds // 86_400
    return Plan(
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
        begins_in_format_1=chance.random() < 0.3,
        disk_share=chance.choice([0, 0, 0, 0, 0.6, 1]),
        is_taken_over=chance.random() < 0.3,
    )
