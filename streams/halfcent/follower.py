"""Following the drift changelog, so that any worker can show the whole app's committed totals."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

from halfcent.errors import HalfcentError
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import FORWARD, INPUT
from halfcent.wire.reader import Reader

log = logging.getLogger(__name__)

_UNASKED_REFRESH_SECONDS = 2
_REFRESH_GAP_SECONDS = 0.05
_ANSWER_SECONDS_MAX = 0.4
_STALE_SECONDS = 5
_RATE_SECONDS = 10


class Follower:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.totals = Totals()
        self.lags: dict[int, int] = {}
        self._positions: dict[int, int] = {}
        self._refreshed_at: float | None = None
        self._counts: deque[tuple[float, int]] = deque()
        self._exceeded: set[tuple[str, str]] = set()
        self._asked = asyncio.Event()
        self._next_refresh = asyncio.Event()

    @property
    def age_seconds(self) -> float | None:
        """How long ago Kafka confirmed these totals, or None if it never has."""
        return None if self._refreshed_at is None else time.monotonic() - self._refreshed_at

    @property
    def is_stale(self) -> bool:
        return (self.age_seconds or _STALE_SECONDS + 1) > _STALE_SECONDS

    @property
    def settled_per_second(self) -> float:
        if len(self._counts) < 2:
            return 0
        (first_at, first), (last_at, last) = self._counts[0], self._counts[-1]
        return (last - first) / (last_at - first_at)

    async def catch_up(self) -> None:
        """Wait briefly for a refresh that begins after this call."""
        self._asked.set()
        await _wait(self._next_refresh, _ANSWER_SECONDS_MAX)

    async def run(self, partitions: int) -> None:
        async with Reader(self._settings) as reader:
            while True:
                self._asked.clear()
                refresh, self._next_refresh = self._next_refresh, asyncio.Event()
                try:
                    await self._refresh(reader, partitions)
                except HalfcentError as error:
                    log.debug("The totals were not refreshed: %s", error)
                refresh.set()
                await asyncio.sleep(_REFRESH_GAP_SECONDS)
                await _wait(self._asked, _UNASKED_REFRESH_SECONDS)

    async def _refresh(self, reader: Reader, partitions: int) -> None:
        topics = self._settings.topics
        sources = {INPUT: topics.input, FORWARD: topics.forward}
        numbers = range(partitions)
        ends = await reader.stable_offsets(
            (topic, number) for topic in (topics.drift, *sources.values()) for number in numbers
        )
        for number in numbers:
            place = topics.drift, number
            async for chunk in reader.read(place, self._positions.get(number, 0), ends[place]):
                for record in chunk.records:
                    self.totals.feed(record.key or b"", record.value)
                self._positions[number] = chunk.next_offset
            progress = self.totals.progress.get(number)
            offsets = progress.offsets if progress else {}
            self.lags[number] = sum(
                max(ends[topic, number] - offsets.get(origin, 0), 0)
                for origin, topic in sources.items()
            )
        self._refreshed_at = now = time.monotonic()
        self._counts.append((now, sum(p.settled for p in self.totals.progress.values())))
        while now - self._counts[0][0] > _RATE_SECONDS:
            self._counts.popleft()
        self._log_budgets()

    def _log_budgets(self) -> None:
        """Once for each policy and currency: drift that hovers at its budget would fill the log."""
        for budget in self.totals.budgets(self._settings.budgets):
            key = budget["policy"], budget["currency"]
            if budget["exceeded"] and key not in self._exceeded:
                self._exceeded.add(key)
                log.warning(
                    "Drift budget passed: %(policy)s has drifted %(drift)s %(currency)s, "
                    "and its budget is %(budget)s",
                    budget,
                )


async def _wait(event: asyncio.Event, seconds_max: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds_max):
            await event.wait()
