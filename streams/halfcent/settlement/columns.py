"""Splitting columns into groups. A batch is mostly one group, and then nothing is copied."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def positions_by_value(values: Sequence[K]) -> dict[K, Sequence[int]]:
    if not values:
        return {}
    if values[0] == values[-1] and values.count(values[0]) == len(values):
        return {values[0]: range(len(values))}
    groups: defaultdict[K, list[int]] = defaultdict(list)
    for position, value in enumerate(values):
        groups[value].append(position)
    return dict(groups)


def pick(values: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    """Take the values at rising positions."""
    if len(positions) == len(values):
        return values
    return [values[position] for position in positions]


def merge(groups: Sequence[tuple[Sequence[int], Sequence[T]]]) -> Sequence[T]:
    """Put the values of groups back in the order of their positions."""
    if len(groups) == 1:
        return groups[0][1]
    placed: dict[int, T] = {}
    for positions, values in groups:
        placed.update(zip(positions, values, strict=True))
    return list(map(placed.__getitem__, range(len(placed))))
