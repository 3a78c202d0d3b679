"""Working one partition, from its recovery until the first error.

Two pumps fetch the input and the forward topic and hand batches to the agent. The agent settles
each into an outbox. One loop commits the outbox, while the next one fills.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from halfcent.client.topics import Topology
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.setup import avro_reader
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.settings.model import Settings
from halfcent.settlement.partition import Layout, Partition
from halfcent.state.rows import Rows
from halfcent.state.stored import FORWARD, INPUT
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import Place
from halfcent.wire.unpack import Chunk
from halfcent.wire.writer import Writer
from halfcent.worker.pump import Pump
from halfcent.worker.tables import Tables

_OUTBOX_BYTES_MAX = 3_000_000
_OUTBOX_RECORDS_MAX = 10_000
# The most that a settled event or a forward can be larger than its input.
_GROWTH_BYTES_MAX = 8 * 1024


@dataclass(frozen=True)
class Batch:
    """One event for the agent: a stretch of one source partition."""

    session: "Session"
    origin: str
    place: Place
    chunk: Chunk
    done: asyncio.Future[None]


@dataclass(frozen=True)
class Services:
    """What every partition of a worker shares."""

    settings: Settings
    topology: Topology
    tables: Tables
    hand_to_agent: Callable[[Batch], Awaitable[None]]


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Session:
    def __init__(
        self, services: Services, number: int, rows: dict[str, Rows], is_running: asyncio.Event
    ) -> None:
        settings, topics = services.settings, services.settings.topics
        self._services = services
        self._number = number
        self._is_running = is_running
        self.avro = avro_reader(settings)
        decoder = Decoder(settings.rulebook, self.avro)
        self._partition = Partition(number, _layout(services), settings.rulebook, decoder, rows)
        self.ledger = self._partition.ledger
        self.sources = {INPUT: (topics.input, number), FORWARD: (topics.forward, number)}
        self._pumps = [Pump(services, self, *source) for source in self.sources.items()]

        self._outbox = Outbox(services.topology.bytes_max)
        self._outbox_records = 0
        self._batches_with_agent = 0
        self._is_dirty = True  # the first commit records the topics and the terms
        self._is_committing = False
        self._is_abandoned = False
        self._changed = asyncio.Event()

    @property
    def problem(self) -> str | None:
        return next(filter(None, (pump.problem for pump in self._pumps)), None)

    async def run(self, writer: Writer) -> None:
        tasks = [asyncio.create_task(pump.run()) for pump in self._pumps]
        tasks.append(asyncio.create_task(self._commit_forever(writer)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def drain(self) -> None:
        """Wait until all that the agent was given has committed."""
        await self._until(
            lambda: not (self._batches_with_agent or self._is_dirty or self._is_committing)
        )

    def settle(self, batch: Batch) -> None:
        """Called by the agent. There is no await here, so a commit sees whole batches only."""
        topics, facts = self._services.settings.topics, self._services.topology.facts
        now = now_ms()
        # While the other source lags, the repeat of an old id may still be waiting in it.
        may_forget = not any(p.has_backlog for p in self._pumps if p.origin != batch.origin)
        outputs = self._partition.process(batch.origin, *batch.chunk, now, may_forget)
        settled_place = topics.settled, self.ledger.progress.settled_partition
        self._outbox.add(settled_place, outputs.settled, now)
        rejected_place = topics.rejected, self._number % facts[topics.rejected].partitions
        self._outbox.add(rejected_place, outputs.rejected, now)
        for home, records in outputs.forwarded.items():
            self._outbox.add((topics.forward, home), records, now)
        self._outbox_records += len(batch.chunk.records)
        self._is_dirty = True

    def abandon(self) -> None:
        """Commit nothing more: the state holds part of a batch."""
        self._is_abandoned = True

    async def _commit_forever(self, writer: Writer) -> None:
        while True:
            await self._until(lambda: self._is_dirty and not self._is_abandoned)
            await self._commit(writer)

    async def _commit(self, writer: Writer) -> None:
        tables, now = self._services.tables, now_ms()
        # 1. Close the books. Outputs, rows and offsets are taken together, with no await between.
        outbox, self._outbox = self._outbox, Outbox(self._services.topology.bytes_max)
        changes = self._partition.take_changes(now)
        offsets = {self.sources[o]: offset for o, offset in self.ledger.progress.offsets.items()}
        for table, rows in changes.items():
            place = tables.changelogs[table], self._number
            outbox.add(place, [(key, value, []) for key, value in rows.items()], now)
        self._outbox_records, self._is_dirty, self._is_committing = 0, False, True
        self._changed.set()
        # 2. One Kafka transaction. An error ends the session, and with it all that is in memory.
        await writer.commit(outbox, offsets)
        # 3. Only now do the tables change.
        tables.apply(changes)
        self._is_committing = False
        self._changed.set()

    async def hand_over(self, pump: Pump, chunk: Chunk) -> None:
        await self._until(self._has_room)
        # A pause may come between being woken and running, so the event is checked again.
        while not self._is_running.is_set():
            await self._is_running.wait()
        done = asyncio.get_running_loop().create_future()
        self._batches_with_agent += 1
        try:
            await self._services.hand_to_agent(Batch(self, pump.origin, pump.place, chunk, done))
            await done
        finally:
            done.cancel()
            self._batches_with_agent -= 1
            self._changed.set()

    def skip_to(self, origin: str, offset: int) -> None:
        """Pass over input that expired unread, and count it."""
        progress = self.ledger.progress
        progress.expired += offset - progress.offsets[origin]
        progress.offsets[origin] = offset
        self._is_dirty = True
        self._changed.set()

    async def committed(self) -> None:
        """Wait until all that is settled so far has committed, however much follows it."""
        wanted = self.ledger.progress.commit + self._is_dirty
        await self._until(lambda: self.ledger.progress.commit - self._is_committing >= wanted)

    def _has_room(self) -> bool:
        return (
            self._outbox_records < _OUTBOX_RECORDS_MAX
            and self._outbox.size_bytes < _OUTBOX_BYTES_MAX
        )

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()


def _layout(services: Services) -> Layout:
    topics, (facts, bytes_max) = services.settings.topics, services.topology
    passable = min(bytes_max[topics.settled], bytes_max[topics.forward]) - _GROWTH_BYTES_MAX
    return Layout(
        input_topic=topics.input,
        forward_topic=topics.forward,
        partitions=facts[topics.input].partitions,
        record_bytes_max=min(RECORD_BYTES_MAX, passable),
        dead_letter_bytes_max=bytes_max[topics.rejected],
    )
