"""Owning one partition: fence, recover, work, and after an error do it all again."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext

from aiokafka import errors

from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.disk.store import Store
from halfcent.errors import DamagedError, HalfcentError, StateError, UnreachableError
from halfcent.records.envelope import Chunk
from halfcent.settlement.partition import Partition
from halfcent.state.stored import FORWARD
from halfcent.wire.reader import Place, Reader
from halfcent.wire.refusals import refusal_in
from halfcent.wire.writer import Writer
from halfcent.worker import guards, source
from halfcent.worker.committer import Committer
from halfcent.worker.recovery import recover
from halfcent.worker.services import Services, turn

log = logging.getLogger(__name__)

# Longer than a heartbeat: a worker that was fenced learns that the partition has moved before
# it would fence the new owner in turn. That would be safe, but it would cost both a recovery.
_RETRY_SECONDS = 2
_UNREACHABLE_SECONDS = 0.5
_DRAIN_SECONDS_MAX = 4
_FETCH_WAIT_MS = 5000
_GROWTH_SECONDS = 2
_FORWARD_FETCHES_PER_INTERVAL = 4  # a forward has already waited out an interval at its sender
# A refusal may be an operator's slip, or a setting on its way to the brokers.
_REFUSAL_SECONDS_MAX = 15


class Task:
    def __init__(self, services: Services, number: int, fail: Callable[[Exception], None]) -> None:
        self._services = services
        self._number = number
        self._fail = fail
        self._schemas = schema_reader(services.settings)
        self._decoder = Decoder(services.settings.rulebook, self._schemas, logs_warnings=True)
        self.committer: Committer | None = None
        self._store: Store | None = None
        self._waiting_for = "recovering its tables"
        self._recovery = ""
        # For each source, why it is not being worked. After an error, that error stays here
        # until a fetch has committed, so that a fault which comes again never shows as ready.
        self._problems: dict[str, str] = {}
        self._has_failed = False
        self._refusal: str | None = None
        self._refused_since: float | None = None
        self._is_running = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    @property
    def problem(self) -> str | None:
        """Why the partition is not being worked, if it is not."""
        if self.committer is None:
            return self._recovery or self._waiting_for
        return next(iter(self._problems.copy().values()), None)

    def resume(self) -> None:
        self._is_running.set()

    async def pause(self) -> bool:
        """Take no more batches, and commit those taken. Tells whether that worked in time."""
        self._is_running.clear()
        if self.committer is None:
            return True
        try:
            await asyncio.wait_for(self.committer.drain(), _DRAIN_SECONDS_MAX)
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
                await self._register_schemas()
                await self._work()
            except (errors.KafkaError, UnreachableError, DamagedError, OSError) as error:
                self._has_failed = True
                self._note_failure(error)
                if self._has_been_refused_too_long():
                    return self._fail(HalfcentError(self._refusal))
            except Exception as error:
                return self._fail(error)
            finally:
                self.committer = None
                if self._store:
                    self._store.database.close()
                    self._store = None
                self._recovery = ""
                self._services.tables.forget(self._number)
                self._services.sweeper.sweep_soon()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _register_schemas(self) -> None:
        output_format = self._services.output_format
        while output_format.unregistered:
            try:
                await asyncio.to_thread(output_format.register)
            except UnreachableError as error:
                if str(error) != self._recovery:
                    log.warning("Partition %d: %s", self._number, error)
                self._say(str(error))
                await asyncio.sleep(_RETRY_SECONDS)
        self._say("")

    def _say(self, recovery: str) -> None:
        self._recovery = recovery

    def _note_failure(self, error: Exception) -> None:
        now = time.monotonic()
        self._refusal = refusal = refusal_in(error, self._refusal if self._refused_since else None)
        problem = f"rebuilding from its changelog, because {refusal or f'of {error!r}'}"
        if problem != self._waiting_for or not self._problems:
            log.warning("Partition %d: %s", self._number, problem)
        self._waiting_for = problem
        self._refused_since = (self._refused_since or now) if refusal else None

    def _has_been_refused_too_long(self) -> bool:
        now = time.monotonic()
        return now - (self._refused_since or now) > _REFUSAL_SECONDS_MAX

    async def _work(self) -> None:
        settings = self._services.settings
        started = time.monotonic()
        # The id depends on the partition alone, so each owner fences the one before. Fencing
        # comes before recovery, so nothing can commit after the state has been read.
        async with Writer(settings, f"{settings.app_id}-{self._number}") as writer:
            await writer.fence()
            if self._has_failed:
                await self._services.watch.check()
            topic_ids = guards.topic_ids(settings, self._services.topology.facts)
            if directory := self._services.directory:
                self._store = directory.open(self._number, self._services.topology.homes(settings))
            partition = await self._recover(writer)
            while self._services.follower.horizon_ms is None:
                await asyncio.sleep(0.05)
            sources = self._services.topology.sources(settings, self._number)
            self._problems = dict.fromkeys(sources, self._waiting_for)
            self.committer = committer = Committer(
                self._services, partition, self._store, self._is_running
            )
            log.info(
                "Partition %d recovered in %.1f s: %d settled, %d ids remembered",
                self._number,
                time.monotonic() - started,
                committer.progress.settled,
                committer.progress.remembered_ids,
            )
            await self._keep_feeding(committer, writer, topic_ids)

    async def _recover(self, writer: Writer) -> Partition:
        """A changelog that was made again reads as empty, so the topics are checked afterwards."""
        services = self._services
        try:
            partition = await recover(
                services, self._number, writer, self._decoder, self._store, self._say
            )
        except StateError:
            await services.watch.check()  # it may know the cause
            raise
        await services.watch.check()
        return partition

    async def _keep_feeding(
        self, committer: Committer, writer: Writer, topic_ids: dict[str, str]
    ) -> None:
        """Run until a loop fails, or an output is made again. The input may gain partitions."""
        settings, topology = self._services.settings, self._services.topology
        loops = {"commits": asyncio.create_task(committer.commit_forever(writer))}
        try:
            while guards.topic_ids(settings, topology.facts) == topic_ids:
                for origin, place in topology.sources(settings, self._number).items():
                    if origin not in loops:
                        loops[origin] = asyncio.create_task(self._feed(committer, origin, place))
                failed, _ = await asyncio.wait(
                    loops.values(), timeout=_GROWTH_SECONDS, return_when=asyncio.FIRST_EXCEPTION
                )
                for loop in failed:
                    loop.result()
                committer.close_months()
            # A recovery finds the new topic's partitions, and records its id for the audit.
            self._waiting_for = "rebuilding from its changelog, because an output was made again"
        finally:
            for loop in loops.values():
                loop.cancel()
            await asyncio.gather(*loops.values(), return_exceptions=True)

    async def _feed(self, committer: Committer, origin: str, place: Place) -> None:
        is_busy = True
        async with Reader(self._services.settings) as reader:
            while True:
                # A source that had no records last time waits for some in Kafka, and needs no turn.
                async with turn(self._services.free_turns) if is_busy else nullcontext():
                    is_busy, rest_seconds = await self._feed_once(
                        committer, reader, origin, place, is_busy
                    )
                if rest_seconds:
                    await asyncio.sleep(rest_seconds)

    async def _feed_once(
        self, committer: Committer, reader: Reader, origin: str, place: Place, was_busy: bool
    ) -> tuple[bool, float]:
        """Fetch and settle. Gives whether there were records, and the seconds to the next fetch."""
        interval = self._services.settings.commit_interval_ms / 1000
        interval /= _FORWARD_FETCHES_PER_INTERVAL if origin == FORWARD else 1
        wait_ms = 0 if was_busy or origin in self._problems else _FETCH_WAIT_MS
        # The offset in the table is the only one that counts: the group's may expire.
        position = committer.progress.offsets.get(origin, 0)
        try:
            chunks = await source.fetch(self._services, reader, place, position, wait_ms)
            next_fetch_at = time.monotonic() + interval
            await self._settle(committer, origin, chunks)
        except UnreachableError as error:
            self._problems[origin] = str(error)
            return False, _UNREACHABLE_SECONDS
        is_busy = committer.progress.offsets.get(origin, 0) > position
        if origin in self._problems:
            await self._clear_problem(committer, origin)
        if not is_busy or reader.was_full:
            return is_busy, 0
        # Records wait for the next commit in Kafka, where waiting costs nothing.
        await committer.committed()
        return True, next_fetch_at - time.monotonic()

    async def _settle(self, committer: Committer, origin: str, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            await self._fetch_schemas(chunk)
            for part in self._services.pace.split(chunk):
                await committer.take(origin, part)
                # Under a quota, one fetch may take minutes to commit.
                if origin in self._problems and self._services.pace.is_throttled:
                    await self._clear_problem(committer, origin)

    async def _clear_problem(self, committer: Committer, origin: str) -> None:
        await committer.committed()
        del self._problems[origin]
        self._refused_since = self._refused_since if self._problems else None

    async def _fetch_schemas(self, chunk: Chunk) -> None:
        if self._schemas:
            records = [(record.value, record.headers) for record in chunk.records]
            if self._schemas.is_missing_any(records):
                await asyncio.to_thread(self._schemas.fetch, records)
