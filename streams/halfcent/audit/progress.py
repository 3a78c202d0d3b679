"""How much of the topics an audit has read, in all of its processes."""

import threading
from collections.abc import Callable

OnProgress = Callable[[int, int], None]
"""Called with the offsets read, and the offsets to read."""


class Progress:
    def __init__(self, on_progress: OnProgress) -> None:
        self._on_progress = on_progress
        self._read = self._to_read = 0
        self._lock = threading.Lock()

    def expect(self, offsets: int) -> None:
        self._to_read += max(offsets, 0)

    def advance(self, offsets: int) -> None:
        with self._lock:
            self._read += offsets
            self._on_progress(self._read, max(self._to_read, self._read))
