"""Simulated time. An activity is a generator that yields how many milliseconds it waits."""

import heapq
from itertools import count


class Clock:
    def __init__(self, chance, beat_ms, start_ms):
        """A beat is the usual time between two polls. Every delay is some number of beats."""
        self.now_ms = start_ms
        self.beat_ms = beat_ms
        self._chance = chance
        self._due = []
        self._turns = count()

    def beats(self, low, high):
        """Draw a delay of between so many beats."""
        return int(self._chance.uniform(low, high) * self.beat_ms)

    def start(self, activity, after_ms=0):
        """Closing the generator stops it, wherever it is waiting."""
        heapq.heappush(self._due, (self.now_ms + after_ms, next(self._turns), activity))
        return activity

    def run(self, for_ms):
        end_ms = self.now_ms + for_ms
        while self._due and self._due[0][0] <= end_ms:
            self.now_ms, _, activity = heapq.heappop(self._due)
            if (wait_ms := next(activity, None)) is not None:
                self.start(activity, wait_ms)
        self.now_ms = end_ms
