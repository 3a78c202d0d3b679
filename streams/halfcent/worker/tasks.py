"""The partitions that this worker owns, kept in step with the consumer group."""

import asyncio
import logging
from collections.abc import Callable, Collection
from contextlib import suppress

from halfcent.errors import HalfcentError
from halfcent.wire.reader import Reader
from halfcent.worker.services import Services
from halfcent.worker.task import Task

log = logging.getLogger(__name__)

_FORWARDS_SECONDS_MAX = 2


class Tasks:
    def __init__(self, services: Services, fail: Callable[[Exception], None]) -> None:
        self._services = services
        self._fail = fail
        self._tasks: dict[int, Task] = {}
        self._generation = 0
        self._is_assigned = False
        self._is_closed = False

    @property
    def partitions(self) -> list[int]:
        return sorted(self._tasks.copy())

    @property
    def problem(self) -> str | None:
        if not self._is_assigned:
            return "stopping" if self._is_closed else "joining the consumer group"
        for number, task in self._tasks.copy().items():
            if problem := task.problem:
                return f"partition {number}: {problem}"
        return None

    async def pause(self) -> None:
        """Before a rebalance: commit what is in flight, and drop any task that cannot."""
        self._is_assigned = False
        tasks = self._tasks.copy()
        drained = await asyncio.gather(*(task.pause() for task in tasks.values()))
        await self._close(
            [n for n, is_drained in zip(tasks, drained, strict=True) if not is_drained]
        )

    async def assign(self, partitions: Collection[int], generation: int) -> None:
        # A partition that stays needs no recovery, unless a generation passed without this
        # worker: another may have owned the partition then.
        kept = partitions if generation == self._generation + 1 else ()
        await self._close([number for number in self._tasks if number not in kept])
        if self._is_closed:
            return
        log.info("Assigned partitions: %s", ", ".join(map(str, sorted(partitions))) or "none")
        for number in partitions:
            if number not in self._tasks:
                self._tasks[number] = Task(self._services, number, self._fail)
            self._tasks[number].resume()
        self._generation, self._is_assigned = generation, True

    async def close(self) -> None:
        self._is_closed = True
        if self._is_assigned:
            self._is_assigned = False
            with suppress(TimeoutError, HalfcentError):
                await asyncio.wait_for(self._settle_forwards(), _FORWARDS_SECONDS_MAX)
        await self.pause()
        await self._close(list(self._tasks))

    async def _settle_forwards(self) -> None:
        """Leave no record on its way between partitions, so that another app can take over."""
        settings = self._services.settings
        committers = {
            (settings.topics.forward, number): task.committer
            for number, task in self._tasks.items()
            if task.committer
        }
        await asyncio.gather(*(committer.close_input() for committer in committers.values()))
        async with Reader(settings) as reader:
            ends = await reader.end_offsets(committers)
        for place, committer in committers.items():
            await committer.settle_forwards(ends[place])

    async def _close(self, numbers: list[int]) -> None:
        closing = [self._tasks.pop(number) for number in numbers if number in self._tasks]
        await asyncio.gather(*(task.close() for task in closing))
