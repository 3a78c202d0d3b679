"""How far in time a whole app has read, which is as far as any partition may forget.

The repeat of an id may wait in any partition's backlog, and then in a forward topic's. Record
timestamps cannot tell, since producers set them as they like. Offsets can.
"""

from collections.abc import Mapping
from typing import NamedTuple

from halfcent.state.stored import FORWARD, INPUT

Offsets = Mapping[tuple[str, int], int]
"""By origin, and the partition that reads it."""

# A forward that release 0.1 left has no identity, and may be forwarded once more.
_HOPS = (INPUT, FORWARD, FORWARD)


class _Mark(NamedTuple):
    at_ms: int
    ends: Offsets


class Horizon:
    """The horizon reaches T once input from before T, and its forwards, are committed."""

    def __init__(self) -> None:
        self.time_ms = 0
        """Every record that was published before this time has had its outcome."""
        self._waiting: list[_Mark | None] = [None] * len(_HOPS)

    def observe(self, committed: Offsets, at_ms: int, ends: Offsets) -> None:
        """The three must have been taken in this order."""

        def is_passed(mark: _Mark) -> bool:
            return all(committed.get(source, 0) >= end for source, end in mark.ends.items())

        arriving: int | None = at_ms
        for hop, origin in enumerate(_HOPS):
            marks = [mark] if (mark := self._waiting[hop]) else []
            if arriving is not None:
                marks.append(
                    _Mark(arriving, {s: e for s, e in ends.items() if s[0].startswith(origin)})
                )
            arriving = max((mark.at_ms for mark in marks if is_passed(mark)), default=None)
            self._waiting[hop] = next((mark for mark in marks if not is_passed(mark)), None)
        if arriving is not None:
            self.time_ms = arriving
