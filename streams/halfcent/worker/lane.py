"""Owning one partition: fence, recover, work, and after an error do it all again."""

import asyncio
import logging
import time
from collections.abc import Callable

from aiokafka import errors

from halfcent.errors import HalfcentError, UnreachableError
from halfcent.settlement.partition import CARRY, DRIFT, IDS
from halfcent.state.stored import PROGRESS, decode_progress
from halfcent.wire.reader import Reader
from halfcent.wire.writer import Writer
from halfcent.worker import guards
from halfcent.worker.session import Services, Session, now_ms

log = logging.getLogger(__name__)

# Longer than a heartbeat: a worker that was fenced learns that the partition has moved before
# it would fence the new owner in turn. That would be safe, but it would cost both a recovery.
_RETRY_SECONDS = 2
_DRAIN_SECONDS_MAX = 4
_NOT_ALLOWED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class Lane:
    def __init__(self, services: Services, number: int, fail: Callable[[Exception], None]) -> None:
        self._services = services
        self._number = number
        self._fail = fail
        self._session: Session | None = None
        self._waiting_for = "recovering its tables"
        self._is_running = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    @property
    def problem(self) -> str | None:
        """Why the partition is not being worked, if it is not."""
        session = self._session
        if session is None:
            return self._waiting_for
        return session.problem

    def resume(self) -> None:
        self._is_running.set()

    async def pause(self) -> bool:
        """Take no more batches, and commit those taken. Tells whether that worked in time."""
        self._is_running.clear()
        if self._session is None:
            return True
        try:
            await asyncio.wait_for(self._session.drain(), _DRAIN_SECONDS_MAX)
        except TimeoutError:
            return False
        return True

    async def close(self) -> None:
        while not self._task.done():
            self._task.cancel()  # again and again: aiokafka's close() can swallow a cancellation
            await asyncio.wait([self._task], timeout=1)

    async def _run(self) -> None:
        while True:
            await self._is_running.wait()
            try:
                await self._work()
            except _NOT_ALLOWED as error:
                return self._fail(HalfcentError(f"Kafka's ACLs refuse this worker: {error!r}"))
            except (errors.KafkaError, UnreachableError, OSError) as error:
                problem = f"rebuilding from its changelog after {error!r}"
                if problem != self._waiting_for:
                    log.warning("Partition %d: %s", self._number, problem)
                self._waiting_for = problem
            except Exception as error:
                return self._fail(error)
            finally:
                self._session = None
                self._services.tables.forget(self._number)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _work(self) -> None:
        settings = self._services.settings
        started = time.monotonic()
        # The id depends on the partition alone, so each owner fences the one before. Fencing
        # comes before recovery, so nothing can commit after the state has been read.
        async with Writer(settings, f"{settings.app_id}-{self._number}") as writer:
            await writer.fence()
            self._session = session = await self._recover()
            log.info(
                "Partition %d recovered in %.1f s: %d settled, %d ids remembered",
                self._number,
                time.monotonic() - started,
                session.ledger.progress.settled,
                session.ledger.progress.remembered_ids,
            )
            await session.run(writer)

    async def _recover(self) -> Session:
        settings, facts = self._services.settings, self._services.topology.facts
        topic_ids = guards.topic_ids(settings, facts)
        async with Reader(settings) as reader:
            rows = await self._services.tables.recover(self._number, reader)
            # The format is checked here, before any other row is read.
            if row := rows[DRIFT].get(PROGRESS):
                guards.check_same_topics(settings, decode_progress(row).topic_ids, topic_ids)
            elif rows[IDS].take_names() or rows[CARRY].take_names():
                raise guards.state_lost(settings)
            else:
                await asyncio.to_thread(guards.check_never_ran, settings, self._number)
            session = Session(self._services, self._number, rows, self._is_running)
            starts = await reader.start_offsets(session.sources.values())
        progress = session.ledger.progress
        progress.partitions = facts[settings.topics.input].partitions
        # This stays when the settled topic grows, so an account's events keep their order.
        settled_partition = progress.settled_partition if progress.commit else self._number
        progress.settled_partition = settled_partition % facts[settings.topics.settled].partitions
        progress.topic_ids = topic_ids | progress.topic_ids
        for origin, place in session.sources.items():
            progress.offsets.setdefault(origin, starts[place])
        session.ledger.adopt_terms(settings.rulebook, now_ms())
        return session
