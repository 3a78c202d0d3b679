"""Keeping a partition's store on disk in step with its changelogs."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from halfcent.clock import now_ms
from halfcent.errors import DamagedError, HalfcentError, StateError
from halfcent.state.rows import Changes
from halfcent.state.stored import CARRY, IDS, Progress
from halfcent.worker.changelogs import Replay

if TYPE_CHECKING:
    from halfcent.disk.store import Store

log = logging.getLogger(__name__)

ON_DISK = (IDS, CARRY)

_REBUILD_ATTEMPTS = 2  # the first may have been slow only because the worker was frozen
_REBUILD_MS_ALLOWED = 60_000  # however briefly deletions are kept, or else none could finish
_OUTLASTED = "it was away for longer than deletions are kept"


class CatchUp:
    """Replays what a store has missed, or all of it where the store cannot be trusted."""

    def __init__(
        self,
        store: "Store",
        partition: int,
        replay: Replay,
        progress: Progress,
        topic_ids: Mapping[str, str],
        tombstones_ms: int,
    ) -> None:
        self._store = store
        self._replay = replay
        self._progress = progress
        self._partition = partition
        self._topic_ids = {table: f"{topic_ids[table]}/{partition}" for table in ON_DISK}
        self._tombstones_ms = tombstones_ms

    async def run(self) -> None:
        partition = self._partition
        is_empty = not self._store.checkpoint.offsets
        doubt = "it is empty" if is_empty else self._doubt() or await self._read(is_rebuild=False)
        if doubt:
            if self._progress.commit or not is_empty:
                log.info("Partition %d: building its state on disk afresh, as %s", partition, doubt)
            if doubt := await self._rebuild():
                if await self._replay.has_grown():
                    raise DamagedError("another worker wrote to the changelogs as they were read")
                raise StateError(
                    f"the changelogs of partition {partition} disagree: {doubt}. Restore "
                    f"{self._topic_ids[IDS].partition(':')[0]}, or start afresh."
                )
        self._store.trim(partition)
        # This saves the checkpoint. Its time stays, since only a commit proves that no other
        # worker has had the partition meanwhile.
        self._store.apply({}, is_one_commit=True)

    async def _rebuild(self) -> str | None:
        self._store.clear()
        for _ in range(_REBUILD_ATTEMPTS):
            checkpoint = self._store.checkpoint
            checkpoint.topic_ids, checkpoint.current_ms = self._topic_ids, now_ms()
            checkpoint.offsets = {table: self._replay.starts[table] for table in ON_DISK}
            if (doubt := await self._read(is_rebuild=True)) != _OUTLASTED:
                return doubt
            log.warning("Partition %d: its rebuild may have missed a deletion", self._partition)
            self._store.clear()  # the last time too, or a raised retention would vouch for it
        topics = " and ".join(name.partition(":")[0] for name in self._topic_ids.values())
        raise HalfcentError(
            f"state_dir: partition {self._partition} takes so long to rebuild that Kafka may drop "
            f"a deletion before it is read. Nothing is lost: raise delete.retention.ms of {topics} "
            f"from {self._tombstones_ms} to over twice the time of a rebuild, and start again"
        )

    def _doubt(self) -> str | None:
        from halfcent.disk.store import LAYOUT

        checkpoint, replay = self._store.checkpoint, self._replay
        if (checkpoint.layout, checkpoint.topic_ids) != (LAYOUT, self._topic_ids):
            return "it is of other topics, of another partition, or of another release"
        is_within = all(
            replay.starts[t] <= checkpoint.offsets[t] <= replay.ends[t] for t in ON_DISK
        )
        if not is_within or checkpoint.commit > self._progress.commit:
            return "the changelogs no longer hold the place that it had reached"
        if checkpoint.owner != self._progress.owner_of(checkpoint.commit):
            return "Kafka has lost its last commit, or the partition has had many owners since"
        return None

    async def _read(self, is_rebuild: bool) -> str | None:
        checkpoint, commit = self._store.checkpoint, self._progress.commit
        checkpoint.commit, checkpoint.owner = commit, self._progress.owner_of(commit)
        self._replay.begin_at(checkpoint.offsets)
        allowed_ms = max(self._tombstones_ms // 2, _REBUILD_MS_ALLOWED if is_rebuild else 0)
        for table in ON_DISK:
            # In a rebuild, only a row that it has read already can miss its deletion.
            current_ms = now_ms() if is_rebuild else checkpoint.current_ms
            async for chunk, changes in self._replay.read(table):
                # Compaction is harmless until it takes a deletion that the store has not seen.
                if chunk.lost and abs(now_ms() - current_ms) >= allowed_ms:
                    return _OUTLASTED
                checkpoint.offsets[table] = chunk.next_offset
                self._store.apply({table: changes}, is_one_commit=False)
        count = checkpoint.ids.entries
        if count != self._progress.remembered_ids and self._progress.commit:
            return (
                f"it has {count:,} ids where the last commit had {self._progress.remembered_ids:,}"
            )
        return None


def note_commit(
    store: "Store",
    commit: int,
    changes: Mapping[str, Changes],
    ends: Mapping[str, int],
    began_ms: int,
    owner: str,
) -> None:
    """Write the rows of a transaction that has committed, with the offsets that they reflect.

    The store is current as of when that began, and not now: the worker may have been frozen since.
    """
    checkpoint = store.checkpoint
    checkpoint.commit, checkpoint.owner, checkpoint.current_ms = commit, owner, began_ms
    checkpoint.offsets |= {table: ends[table] for table in ON_DISK if table in ends}
    store.apply(changes, is_one_commit=True)
