"""Freeing the memory of partitions that a worker has dropped."""

import asyncio
import gc

_DELAY_SECONDS = 0.2


class Sweeper:
    """A dropped partition hangs in the cycles of its ended tasks and their errors.

    Python starts a full collection by the count of objects, not their size. A partition is a few
    large ones, so that may take days.
    """

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def sweep_soon(self) -> None:
        """Partitions that are dropped together share one collection."""
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_DELAY_SECONDS, self._sweep)

    def _sweep(self) -> None:
        self._timer = None
        gc.collect()
