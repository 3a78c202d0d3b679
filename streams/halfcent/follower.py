"""Following the drift changelog, which tells any worker the whole app's totals and progress."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

from halfcent.client.topics import repartitioned
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, HalfcentError, StateError
from halfcent.reports.terms import carries_left_behind, check_app_live_from, departures
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.settlement.horizon import Horizon
from halfcent.wire.reader import Place, Reader

log = logging.getLogger(__name__)

_UNASKED_REFRESH_SECONDS = 2
_REFRESH_GAP_SECONDS = 0.05
_ANSWER_SECONDS_MAX = 0.4
_STALE_SECONDS = 5
_RATE_SECONDS = 10
# After this long, compaction may have taken deletions that were never seen.
_AWAY_SECONDS_MAX = 30 * 60


class Follower:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.totals = Totals()
        self.lags: dict[int, int] = {}
        self.horizon_ms: int | None = None
        self._horizon = Horizon()
        self._has_met_terms = False
        self._cut_short: list[int] = []
        self._positions: dict[Place, int] = {}
        self._read_at = time.monotonic()
        self._refreshed_at: float | None = None
        self._counts: deque[tuple[float, int]] = deque()
        self._exceeded: set[tuple[str, str, int | None]] = set()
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
        # Ids are forgotten no faster than the horizon moves, so a short window looks more often.
        pause = min(_UNASKED_REFRESH_SECONDS, self._settings.duplicate_window_seconds / 8)
        async with Reader(self._settings) as reader:
            while True:
                self._asked.clear()
                refresh, self._next_refresh = self._next_refresh, asyncio.Event()
                try:
                    await self._refresh(reader, partitions)
                except (StateError, ConfigError):
                    raise
                except HalfcentError as error:
                    log.debug("The totals were not refreshed: %s", error)
                refresh.set()
                await asyncio.sleep(_REFRESH_GAP_SECONDS)
                await _wait(self._asked, pause)

    async def _refresh(self, reader: Reader, partitions: int) -> None:
        topics = self._settings.topics
        await self._read_totals(reader, [(topics.drift, number) for number in range(partitions)])
        progress = self.totals.progress
        for row in progress.values():
            if row.partitions != partitions:
                raise repartitioned(f"the app began with {row.partitions}, and has {partitions}")
        if not self._has_met_terms:
            self._meet_stored_terms()
        committed = {(o, n): at for n, row in progress.items() for o, at in row.offsets.items()}
        at_ms, inputs = now_ms(), await reader.partition_count(topics.input)
        sources = {
            (origin, number): place
            for number in range(partitions)
            for origin, place in topics.sources(number, partitions, inputs).items()
        }
        found = await reader.end_offsets(sources.values())
        ends = {source: found[place] for source, place in sources.items()}
        self._horizon.observe(committed, at_ms, ends)
        self.horizon_ms = self._horizon.time_ms
        self.lags = dict.fromkeys(range(partitions), 0)
        for source, end in ends.items():
            self.lags[source[1]] += max(end - committed.get(source, 0), 0)
        self._refreshed_at = now = time.monotonic()
        self._counts.append((now, sum(p.settled for p in self.totals.progress.values())))
        while now - self._counts[0][0] > _RATE_SECONDS:
            self._counts.popleft()
        self._log_budgets()
        self._log_full_windows()

    async def _read_totals(self, reader: Reader, places: list[Place]) -> None:
        ends = await reader.stable_offsets(places)
        if time.monotonic() - self._read_at > _AWAY_SECONDS_MAX:
            self.totals, self._positions, self._refreshed_at = Totals(), {}, None
        self._read_at = time.monotonic()
        self._positions = self._positions or await reader.start_offsets(places)
        async for records in reader.read_together(self._positions, ends):
            for record in records:
                self.totals.feed(record.key or b"", record.value)

    def _meet_stored_terms(self) -> None:
        """No partition commits before this has passed, as each waits for the first horizon."""
        rulebook = self._settings.rulebook
        check_app_live_from(rulebook, self.totals)
        if changes := departures(rulebook, self.totals):
            log.warning("The configuration differs from the stored terms: %s", "; ".join(changes))
        for carries in carries_left_behind(rulebook, self.totals):
            log.warning("Under this configuration, %s", carries)
        self._has_met_terms = True

    def _log_full_windows(self) -> None:
        known, self._cut_short = self._cut_short, self.totals.cut_short(now_ms())
        for number in set(self._cut_short) - set(known):
            log.warning(
                "The duplicate window of partition %d is cut short: it is full at "
                "duplicate_window_ids = %d, and forgets ids before duplicate_window_seconds = %d "
                "have passed. A repeat of one of those settles again. Raise duplicate_window_ids.",
                number,
                self._settings.duplicate_window_ids,
                self._settings.duplicate_window_seconds,
            )

    def _log_budgets(self) -> None:
        """Once for each policy and currency: drift that hovers at its budget would fill the log."""
        month = self._settings.budget_month(now_ms())
        for budget in self.totals.budgets(self._settings.budgets, month):
            key = budget["policy"], budget["currency"], month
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
