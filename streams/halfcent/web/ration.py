"""Bounding the processor time that requests take from settling, which shares the interpreter."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")

SHARE = 0.1
WAITING_MAX = 32
WAIT_SECONDS_MAX = 2
# Time that went unused is saved up for this long, so that light traffic never waits.
_SAVED_SECONDS_MAX = 1
# What the server's own thread spends on a request, roughly.
_HTTP_SECONDS = 0.0003


class Busy(Exception):
    """Too much is waiting, or the turn did not come in time."""


class Ration:
    """Runs one job at a time, off the server's thread, and rests in proportion to its cost."""

    def __init__(self, share: float = SHARE, wait_seconds_max: float = WAIT_SECONDS_MAX) -> None:
        self._share = share
        self._wait_seconds_max = wait_seconds_max
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._rested_at = 0.0

    def require_room(self) -> None:
        if self._waiting >= WAITING_MAX:
            raise Busy

    async def run(self, job: Callable[[], _Result]) -> _Result:
        self.require_room()
        self._waiting += 1
        try:
            async with asyncio.timeout(self._wait_seconds_max) as patience, self._turn:
                await asyncio.sleep(max(self._rested_at - time.monotonic(), 0))
                patience.reschedule(None)
                return await asyncio.to_thread(self._metered, job)
        except TimeoutError:
            raise Busy from None
        finally:
            self._waiting -= 1

    def _metered(self, job: Callable[[], _Result]) -> _Result:
        since = max(self._rested_at, time.monotonic() - _SAVED_SECONDS_MAX)
        before = time.thread_time()
        try:
            return job()
        finally:
            self._rested_at = since + (time.thread_time() - before + _HTTP_SECONDS) / self._share
