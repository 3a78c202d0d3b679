"""The audit's own tallies. Their amounts are integers, in the units of `arithmetic`."""

from collections import defaultdict
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.audit.arithmetic import Result, units, written
from halfcent.money.amounts import plain
from halfcent.state.tally import Tally, TallyKey

_AMOUNTS = ("unrounded_total", "settled_total", "difference", "deviation")


class FiguresKey(NamedTuple):
    tally: TallyKey
    currency: str

    def __str__(self) -> str:
        return " ".join((*self.tally, self.currency))


@dataclass(slots=True)
class Figures:
    """Each field stands for the field of `Tally` with the same name."""

    count: int = 0
    ties: int = 0
    rounded_up: int = 0
    rounded_down: int = 0
    unrounded_total: int = 0
    settled_total: int = 0
    difference: int = 0
    checked: int = 0
    matched: int = 0
    deviation: int = 0

    def add_event(
        self, result: Result, difference: int, charged: int | None, is_void: bool
    ) -> None:
        self.count += 1
        self.ties += result.is_tie
        self.rounded_up += result.settled > result.unrounded
        self.rounded_down += result.settled < result.unrounded
        self.unrounded_total += result.unrounded
        self.settled_total += result.settled
        self.difference += difference
        if charged is not None:
            self.checked += not is_void
            self.matched += result.settled == charged and not is_void
            self.deviation += result.settled - charged

    def add_tally(self, tally: Tally) -> None:
        for name in _NAMES:
            stored = getattr(tally, name)
            added = units(plain(stored)) if name in _AMOUNTS else stored
            setattr(self, name, getattr(self, name) + added)

    def subtract(self, other: "Figures") -> None:
        for name in _NAMES:
            setattr(self, name, getattr(self, name) - getattr(other, name))

    def as_text(self) -> dict[str, str]:
        return {
            name: (written if name in _AMOUNTS else str)(getattr(self, name)) for name in _NAMES
        }

    def as_tally(self, key: TallyKey) -> Tally:
        figures = {name: getattr(self, name) for name in _NAMES}
        figures |= {name: Decimal(written(figures[name])) for name in _AMOUNTS}
        return replace(Tally.empty(key), **figures)


_NAMES = [field.name for field in fields(Figures)]

FiguresByKey = defaultdict[FiguresKey, Figures]


def no_figures() -> FiguresByKey:
    return defaultdict(Figures)
