"""Fetching one source partition, and feeding it to its session."""

import asyncio
import logging
import time
from typing import TYPE_CHECKING

from halfcent.client.topics import START_AFRESH
from halfcent.errors import StateError, UnreachableError
from halfcent.wire.reader import OutOfRangeError, Place, Reader
from halfcent.wire.unpack import CHUNK_RECORDS_MAX, Chunk
from halfcent.worker import guards

if TYPE_CHECKING:
    from halfcent.worker.session import Services, Session

log = logging.getLogger(__name__)

_FETCH_WAIT_MS = 5000


class Pump:
    def __init__(self, services: "Services", session: "Session", origin: str, place: Place) -> None:
        self._services = services
        self._session = session
        self.origin = origin
        self.place = place
        self.problem: str | None = None
        self.has_backlog = True  # until a fetch shows otherwise

    @property
    def _position(self) -> int:
        """The offset in the table is the only one that counts: the group's may expire."""
        return self._session.ledger.progress.offsets[self.origin]

    async def run(self) -> None:
        async with Reader(self._services.settings) as reader:
            while True:
                try:
                    await self._pump_once(reader)
                except UnreachableError as error:
                    self.problem, self.has_backlog = str(error), True
                    await asyncio.sleep(0.5)

    async def _pump_once(self, reader: Reader) -> None:
        wait_ms = 0 if self.has_backlog else _FETCH_WAIT_MS
        try:
            chunks = await reader.fetch(self.place, self._position, wait_ms)
        except OutOfRangeError:
            await self._skip_expired(reader)
            return
        next_fetch_at = time.monotonic() + self._services.settings.commit_interval_ms / 1000
        fetched = 0
        for chunk in chunks:
            await self._fetch_schemas(chunk)
            self.problem = None
            await self._session.hand_over(self, chunk)
            fetched += len(chunk.records)
        self.problem, self.has_backlog = None, fetched >= CHUNK_RECORDS_MAX
        if not self.has_backlog:
            # Records wait for the next commit in Kafka, where waiting costs nothing.
            await self._session.committed()
            await asyncio.sleep(next_fetch_at - time.monotonic())

    async def _fetch_schemas(self, chunk: Chunk) -> None:
        avro = self._session.avro
        if avro and (ids := avro.unknown_ids(record.value for record in chunk.records)):
            await asyncio.to_thread(avro.fetch, ids)

    async def _skip_expired(self, reader: Reader) -> None:
        settings, place, position = self._services.settings, self.place, self._position
        await asyncio.to_thread(guards.check_unchanged, settings, self._services.topology.facts)
        start = (await reader.start_offsets([place]))[place]
        if start > position:
            log.error(
                "INPUT LOST: offsets %d to %d of %s/%d expired before they were read, and will "
                "never settle. Publish them again from their source, and raise the retention.",
                position,
                start - 1,
                *place,
            )
            self._session.skip_to(self.origin, start)
        elif (await reader.end_offsets([place]))[place] < position:
            raise StateError(
                f"{place[0]}/{place[1]} now ends before offset {position}, which was already "
                f"settled: the topic was truncated or recreated. {START_AFRESH}"
            )
