"""Gathering what a partition settles, and committing it in Kafka transactions.

The agent settles each batch into an outbox. One loop commits that outbox, while the next fills.
"""

import asyncio
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat

from halfcent.clock import now_ms
from halfcent.disk.store import ON_DISK, Store
from halfcent.records.envelope import NO_HEADERS, Chunk
from halfcent.settlement.partition import Part, Partition
from halfcent.state.stored import FORWARD
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import Place
from halfcent.wire.writer import Writer
from halfcent.worker.services import Batch, Services

_OUTBOX_RECORDS_MAX = 10_000
# The group's offsets are only for lag monitors, and cost two requests and a marker each time.
_GROUP_OFFSETS_SECONDS = 2
_GROUP_OFFSETS_SECONDS_WHEN_QUEUED = 15  # when partitions wait for their turns


class Committer:
    """Lives from a recovery until the first error."""

    def __init__(
        self,
        services: Services,
        partition: Partition,
        store: Store | None,
        is_running: asyncio.Event,
    ) -> None:
        self._store = store
        self._services = services
        self._partition = partition
        self._is_running = is_running
        self._changelogs = {t: (n, partition.number) for t, n in services.tables.changelogs.items()}
        self.progress = partition.progress
        self.progress.note_owner(secrets.token_hex(6))
        self._outbox = self._new_outbox()
        self._outbox_records = 0
        self._outbox_weight_bytes = 0
        """Refunds leave their charges in memory, and the commit writes those again."""
        self._batches_with_agent = 0
        self._is_dirty = True  # the first commit records the topics and the terms
        self._is_committing = False
        self._is_broken = False
        self._is_input_closed = False
        self._changed = asyncio.Event()
        self._is_group_behind = False
        self._group_timer: asyncio.TimerHandle | None = None
        """Runs until the group's offsets are due again."""

    async def take(self, origin: str, chunk: Chunk) -> None:
        """Have the agent settle the chunk, in parts that each give about half a commit."""
        parts = self._partition.parts_of(origin, chunk, self._services.pace.bytes_max // 2)
        await self._take_part(origin, parts, chunk.next_offset)
        while self.progress.offsets.get(origin) != chunk.next_offset and not self._is_broken:
            await self._take_part(origin, parts, chunk.next_offset)

    async def _take_part(self, origin: str, parts: Iterator[Part], end: int) -> None:
        """Wait for room in the outbox, and have the agent settle the next part into it."""
        await self._until(self._has_room)
        # A pause may come between being woken and running, so the event is checked again.
        while not self._is_running.is_set():
            await self._is_running.wait()
        if self._is_input_closed and origin != FORWARD:
            await asyncio.Future()  # until the task is cancelled
        done = asyncio.get_running_loop().create_future()
        settle = partial(self._settle, parts)
        # Faust passes on only what bears a partition that it was assigned.
        place = self._services.settings.topics.forward, self._partition.number
        batch = Batch(place, end, settle, done)
        self._batches_with_agent += 1
        try:
            await self._services.hand_to_agent(batch)
            await done
        finally:
            done.cancel()
            batch.settle = None
            self._batches_with_agent -= 1
            self._changed.set()

    async def committed(self) -> None:
        """Wait until all that is settled so far has committed, however much follows it."""
        wanted = self.progress.commit + self._is_dirty
        await self._until(lambda: self.progress.commit - self._is_committing >= wanted)

    def close_months(self) -> None:
        if self._is_running.is_set() and self._partition.close_months(now_ms()):
            self._is_dirty = True
            self._changed.set()

    async def close_input(self) -> None:
        """Take only forwards from now on, and commit the input that was taken."""
        self._is_input_closed = True
        await self._until(lambda: not self._batches_with_agent)
        await self.committed()

    async def settle_forwards(self, end: int) -> None:
        await self._until(lambda: self.progress.offsets.get(FORWARD, 0) >= end)

    async def drain(self) -> None:
        """Wait until all that the agent was given has committed, with the group's offsets."""
        self._make_group_due()
        await self._until(
            lambda: not (self._batches_with_agent or self._is_dirty or self._is_committing)
        )

    async def commit_forever(self, writer: Writer) -> None:
        try:
            while True:
                await self._until(lambda: self._is_dirty and not self._is_broken)
                await self._commit(writer)
        finally:
            self._make_group_due()  # its timer would keep the partition in memory

    def _settle(self, parts: Iterator[Part]) -> None:
        """Called by the agent. There is no await here, so a commit sees whole batches only."""
        if self._is_broken:
            return
        topics, facts = self._services.settings.topics, self._services.topology.facts
        now, horizon_ms = now_ms(), self._services.follower.horizon_ms or 0
        self._is_broken = True  # and stays so if an error leaves half a batch in the state
        outputs = self._partition.process(part := next(parts), now, horizon_ms)
        rejected_partition = self._partition.number % facts[topics.rejected].partitions
        written = self._services.output_format.written
        settled_place = topics.settled, self.progress.settled_partition
        self._outbox.add(settled_place, written(topics.settled, outputs.settled), now)
        if topics.shadow:
            shadow_place = topics.shadow, self._partition.number % facts[topics.shadow].partitions
            self._outbox.add(shadow_place, written(topics.shadow, outputs.shadow), now)
        self._outbox.add((topics.rejected, rejected_partition), outputs.rejected, now)
        for home, records in outputs.forwarded.items():
            self._outbox.add((topics.forward, home), records, now)
        self._services.rule_paths.look_at(outputs.transactions)
        self._outbox_records += len(part.chunk.records)
        self._outbox_weight_bytes += part.weight_bytes
        self._is_dirty, self._is_broken = True, False

    async def _commit(self, writer: Writer) -> None:
        tables, now = self._services.tables, now_ms()
        # 1. Outputs, rows and offsets are taken together, with no await between.
        outbox, self._outbox = self._outbox, self._new_outbox()
        changes, commit = self._partition.take_changes(now), self.progress.commit
        offsets = self._take_group_offsets()
        for table, rows in changes.items():
            records = zip(rows, rows.values(), repeat(NO_HEADERS))
            outbox.add(self._changelogs[table], records, now)
        size_bytes = max(outbox.size_bytes, self._outbox_weight_bytes)
        self._outbox_records = self._outbox_weight_bytes = 0
        self._is_dirty, self._is_committing = False, True
        self._changed.set()
        # 2. One Kafka transaction. After an error the task drops all that is in memory.
        try:
            ends = await writer.commit(outbox, offsets)
        finally:
            self._services.pace.note_commit(size_bytes, writer.was_throttled)
        # 3. Only now do the tables change.
        if self._store:
            own = {t: ends[at] for t, at in self._changelogs.items() if at in ends}
            self._store.note_commit(commit, changes, own, self.progress.owner_of(commit))
            changes = {t: rows for t, rows in changes.items() if t not in ON_DISK}
        tables.apply(changes)
        self._is_committing = False
        self._changed.set()

    def _take_group_offsets(self) -> dict[Place, int]:
        self._is_group_behind = self._is_running.is_set() and self._group_timer is not None
        if self._is_group_behind:
            return {}
        if self._group_timer is None:
            is_queued = self._services.free_turns.locked()
            seconds = _GROUP_OFFSETS_SECONDS_WHEN_QUEUED if is_queued else _GROUP_OFFSETS_SECONDS
            self._group_timer = asyncio.get_running_loop().call_later(seconds, self._make_group_due)
        place_of = partial(self._services.settings.topics.place_of, self._partition.number)
        return {place_of(origin): offset for origin, offset in self.progress.offsets.items()}

    def _make_group_due(self) -> None:
        if self._group_timer:
            self._group_timer.cancel()
        self._group_timer = None
        self._is_dirty |= self._is_group_behind
        self._changed.set()

    def _new_outbox(self) -> Outbox:
        return Outbox(self._services.topology.bytes_max, self._services.settings.compression)

    def _has_room(self) -> bool:
        size_bytes = max(self._outbox.size_bytes, self._outbox_weight_bytes)
        return (
            self._outbox_records < _OUTBOX_RECORDS_MAX
            and size_bytes < self._services.pace.bytes_max
        )

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()
