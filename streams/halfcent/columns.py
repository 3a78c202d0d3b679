"""Splitting columns into groups. A batch is mostly one group, and then nothing is copied."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import count
from operator import itemgetter
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def is_uniform(values: Sequence[object]) -> bool:
    """Whether there are values, and all are equal."""
    return bool(values) and values[0] == values[-1] and values.count(values[0]) == len(values)


def distinct(values: Sequence[K]) -> set[K]:
    return {values[0]} if is_uniform(values) else set(values)


def positions_by_value(values: Sequence[K]) -> dict[K, Sequence[int]]:
    if is_uniform(values):
        return {values[0]: range(len(values))}
    groups: defaultdict[K, list[int]] = defaultdict(list)
    for position, value in enumerate(values):
        groups[value].append(position)
    return dict(groups)


class AllBut(list[int]):
    """The positions of a column but for a few, which `pick` deletes from a copy."""

    def __init__(self, length: int, left_out: Iterable[int]) -> None:
        super().__init__(range(length))
        self.left_out = sorted(left_out, reverse=True)
        for position in self.left_out:
            del self[position]


def pick(values: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    """Take the values at rising positions."""
    if len(positions) == len(values):
        return values
    if isinstance(positions, AllBut):
        kept = list(values)
        for position in positions.left_out:
            del kept[position]
        return kept
    if len(positions) < 2:
        return [values[position] for position in positions]
    picked: Sequence[T] = itemgetter(*positions)(values)
    return picked


def merge(groups: Sequence[tuple[Sequence[int], Sequence[T]]]) -> Sequence[T]:
    """Put the values of groups back in the order of their positions."""
    if len(groups) == 1:
        return groups[0][1]
    placed: dict[int, T] = {}
    for positions, values in groups:
        placed.update(zip(positions, values, strict=True))
    return list(map(placed.__getitem__, range(len(placed))))


def renumbered(groups: Mapping[K, Sequence[int]], kept: Sequence[int]) -> dict[K, Sequence[int]]:
    """Give the groups' positions among those that are kept. Each of those must be in a group."""
    if len(groups) == 1:
        return dict.fromkeys(groups, range(len(kept))) if kept else {}
    numbers = dict(zip(kept, count()))
    found = {key: [numbers[p] for p in at if p in numbers] for key, at in groups.items()}
    return {key: positions for key, positions in found.items() if positions}
