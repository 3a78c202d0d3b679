"""Owning one partition: fence, recover, work, and after an error do it all again."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine

from aiokafka import errors

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.setup import avro_reader
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.wire.reader import Place, Reader
from halfcent.wire.unpack import CHUNK_RECORDS_MAX, Chunk
from halfcent.wire.writer import Writer
from halfcent.worker import source
from halfcent.worker.committer import Committer
from halfcent.worker.recovery import recover
from halfcent.worker.services import Services

log = logging.getLogger(__name__)

# Longer than a heartbeat: a worker that was fenced learns that the partition has moved before
# it would fence the new owner in turn. That would be safe, but it would cost both a recovery.
_RETRY_SECONDS = 2
_DRAIN_SECONDS_MAX = 4
_FETCH_WAIT_MS = 5000
_NOT_ALLOWED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class Task:
    def __init__(self, services: Services, number: int, fail: Callable[[Exception], None]) -> None:
        self._services = services
        self._number = number
        self._fail = fail
        self._avro = avro_reader(services.settings)
        self._decoder = Decoder(services.settings.rulebook, self._avro)
        self._committer: Committer | None = None
        self._problems: dict[str, str] = {}
        self._backlogs: set[str] = set()
        self._waiting_for = "recovering its tables"
        self._is_running = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    @property
    def problem(self) -> str | None:
        """Why the partition is not being worked, if it is not."""
        if self._committer is None:
            return self._waiting_for
        return next(iter(self._problems.copy().values()), None)

    def resume(self) -> None:
        self._is_running.set()

    async def pause(self) -> bool:
        """Take no more batches, and commit those taken. Tells whether that worked in time."""
        self._is_running.clear()
        if self._committer is None:
            return True
        try:
            await asyncio.wait_for(self._committer.drain(), _DRAIN_SECONDS_MAX)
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
                self._committer = None
                self._services.tables.forget(self._number)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _work(self) -> None:
        settings = self._services.settings
        started = time.monotonic()
        # The id depends on the partition alone, so each owner fences the one before. Fencing
        # comes before recovery, so nothing can commit after the state has been read.
        async with Writer(settings, f"{settings.app_id}-{self._number}") as writer:
            await writer.fence()
            partition = await recover(self._services, self._number, self._decoder)
            self._committer = committer = Committer(self._services, partition, self._is_running)
            log.info(
                "Partition %d recovered in %.1f s: %d settled, %d ids remembered",
                self._number,
                time.monotonic() - started,
                committer.progress.settled,
                committer.progress.remembered_ids,
            )
            sources = settings.topics.sources(self._number)
            self._problems, self._backlogs = {}, set(sources)
            await _run_together(
                committer.commit_forever(writer),
                *(self._feed(committer, *pair) for pair in sources.items()),
            )

    async def _feed(self, committer: Committer, origin: str, place: Place) -> None:
        async with Reader(self._services.settings) as reader:
            while True:
                try:
                    await self._feed_once(committer, reader, origin, place)
                except UnreachableError as error:
                    self._problems[origin] = str(error)
                    self._backlogs.add(origin)
                    await asyncio.sleep(0.5)

    async def _feed_once(
        self, committer: Committer, reader: Reader, origin: str, place: Place
    ) -> None:
        # The offset in the table is the only one that counts: the group's may expire.
        position = committer.progress.offsets[origin]
        wait_ms = 0 if origin in self._backlogs else _FETCH_WAIT_MS
        chunks = await source.fetch(self._services, reader, place, position, wait_ms)
        next_fetch_at = time.monotonic() + self._services.settings.commit_interval_ms / 1000
        fetched = 0
        for chunk in chunks:
            await self._fetch_schemas(chunk)
            self._problems.pop(origin, None)
            await committer.take(origin, chunk, lambda: self._backlogs <= {origin})
            fetched += len(chunk.records) + chunk.lost * CHUNK_RECORDS_MAX
        self._problems.pop(origin, None)
        self._backlogs.add(origin)
        if fetched < CHUNK_RECORDS_MAX:
            self._backlogs.discard(origin)
            # Records wait for the next commit in Kafka, where waiting costs nothing.
            await committer.committed()
            await asyncio.sleep(next_fetch_at - time.monotonic())

    async def _fetch_schemas(self, chunk: Chunk) -> None:
        avro = self._avro
        if avro and (ids := avro.unknown_ids(record.value for record in chunk.records)):
            await asyncio.to_thread(avro.fetch, ids)


async def _run_together(*loops: Coroutine[None, None, None]) -> None:
    """Run until one fails, and raise its error once all have ended."""
    running = [asyncio.create_task(loop) for loop in loops]
    try:
        await asyncio.gather(*running)
    finally:
        for loop in running:
            loop.cancel()
        await asyncio.wait(running)
