"""Splitting columns into groups. A batch is mostly one group, and then nothing is copied."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import chain, compress, count
from operator import itemgetter
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def is_uniform(values: Sequence[object]) -> bool:
    """Whether there are values, and all are equal."""
    return bool(values) and values[0] == values[-1] and values.count(values[0]) == len(values)


def distinct(values: Sequence[K]) -> set[K]:
    return {values[0]} if is_uniform(values) else set(values)


def translated(values: Sequence[K], table: Mapping[K, T]) -> list[T]:
    """`table` has the distinct values, and no others."""
    if len(table) == 1:
        return list(table.values()) * len(values)
    return list(map(table.__getitem__, values))


def positions_in(values: Sequence[K], wanted: Collection[K]) -> list[int]:
    return list(compress(count(), map(wanted.__contains__, values))) if wanted else []


def positions_by_value(values: Sequence[K]) -> dict[K, Sequence[int]]:
    if is_uniform(values):
        return {values[0]: range(len(values))}
    groups: defaultdict[K, list[int]] = defaultdict(list)
    for position, value in enumerate(values):
        groups[value].append(position)
    return dict(groups)


def pick(values: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    """Take the values at rising positions."""
    return values if len(positions) == len(values) else _take(values, positions)


def spread(values: list[T], positions: Sequence[int], length: int, blank: T) -> list[T]:
    """Undo `pick`: put the values back at their positions, with `blank` at all the others."""
    if len(values) == length:
        return values
    column = [blank] * length
    for position, value in zip(positions, values, strict=True):
        column[position] = value
    return column


class Merger:
    """Puts the columns of groups back in the order of their positions."""

    def __init__(self, groups: Sequence[Sequence[int]]) -> None:
        positions = list(chain.from_iterable(groups)) if len(groups) > 1 else []
        self._order = sorted(range(len(positions)), key=positions.__getitem__)

    def merge(self, columns: Iterable[Iterable[T]]) -> Sequence[T]:
        """Takes one column for each group."""
        joined: list[T] = []
        for column in columns:
            joined += column
        return _take(joined, self._order) if self._order else joined


def _take(values: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    if len(positions) < 2:
        return [values[position] for position in positions]
    taken: Sequence[T] = itemgetter(*positions)(values)
    return taken
