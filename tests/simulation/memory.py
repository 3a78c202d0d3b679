"""The oracle's account of what one partition has settled, and of what it may have forgotten."""

from copy import copy
from typing import NamedTuple


class First(NamedTuple):
    """The settlement that a later record with the same identity repeats."""

    source: str
    content: tuple
    number: int
    at_ms: int


class Memory:
    def __init__(self):
        self.firsts = {}
        self._settlements = []
        self._forgotten = 0
        self._pushed_out = 0  # settlements with a lower number may be gone for want of room
        self._last_used_ms = {}  # by the length of a window

    @property
    def count(self):
        return len(self._settlements)

    def copy(self):
        twin = Memory()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def add(self, identity, source, content, at_ms):
        self.firsts[identity] = First(source, content, self.count, at_ms)
        self._settlements.append(self.firsts[identity])

    def note_window(self, seconds, at_ms):
        self._last_used_ms[seconds * 1000] = at_ms

    def note_cut_short(self, ids_max):
        """The partition has said so. That excuses the ids with at least `ids_max` after them."""
        self._pushed_out = max(self._pushed_out, self.count - ids_max)

    def note_remembered(self, count):
        """The oldest go first. Gives the newest of those that have gone since the last call."""
        before, self._forgotten = self._forgotten, self.count - count
        return self._settlements[self._forgotten - 1] if self._forgotten > before else None

    def excuse(self, first, published_ms):
        """Say why a repeat that was published then may go unknown. Being read late is no reason."""
        for span_ms, used_ms in self._last_used_ms.items():
            if first.at_ms + span_ms < min(published_ms, used_ms):
                return "the window had ended"
        return "the window was cut short" if first.number < self._pushed_out else None
