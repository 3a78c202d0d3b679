"""Keeping a partition's store on disk in step with its changelogs."""

import logging
from collections.abc import Mapping

from halfcent.disk.store import LAYOUT, Store
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import CARRY, IDS, Progress
from halfcent.worker.changelogs import Replay

log = logging.getLogger(__name__)

ON_DISK = (IDS, CARRY)


async def catch_up(
    store: Store, partition: int, replay: Replay, progress: Progress, topic_ids: Mapping[str, str]
) -> dict[str, Rows]:
    """Replay what a store has missed, or all of it where the store is not this partition's.

    The store may still hold a row whose deletion Kafka has dropped. The caller counts its rows.
    """
    changelog_ids = {table: f"{topic_ids[table]}/{partition}" for table in ON_DISK}
    if store.checkpoint.layout == 1 and not progress.due:  # it never had a charge to count
        store.checkpoint.layout = LAYOUT
    if doubt := _doubt(store, replay, progress, changelog_ids):
        if progress.commit or store.checkpoint.offsets:
            log.info("Partition %d: building its state on disk afresh, as %s", partition, doubt)
        store.clear()
        store.checkpoint.topic_ids = changelog_ids
        store.checkpoint.offsets = {table: replay.starts[table] for table in ON_DISK}

    checkpoint = store.checkpoint
    checkpoint.commit, checkpoint.owner = progress.commit, progress.owner_of(progress.commit)
    replay.begin_at(checkpoint.offsets)
    for table in ON_DISK:
        async for chunk, changes in replay.read(table):
            checkpoint.offsets[table] = chunk.next_offset
            store.apply({table: changes}, is_one_commit=False)
    store.trim(partition)
    store.apply({}, is_one_commit=True)  # this saves the checkpoint
    rows = {table: Rows(partition, store.database) for table in ON_DISK}
    rows[CARRY].count = checkpoint.carry_rows
    return rows


def _doubt(
    store: Store, replay: Replay, progress: Progress, changelog_ids: Mapping[str, str]
) -> str | None:
    """Say why the store cannot be brought up to date, if it cannot."""
    checkpoint = store.checkpoint
    if not checkpoint.offsets:
        return "it is empty"
    if (checkpoint.layout, checkpoint.topic_ids) != (LAYOUT, changelog_ids):
        return "it is of other topics, of another partition, or of another release"
    is_within = all(replay.starts[t] <= checkpoint.offsets[t] <= replay.ends[t] for t in ON_DISK)
    if not is_within or checkpoint.commit > progress.commit:
        return "the changelogs no longer hold the place that it had reached"
    if checkpoint.owner != progress.owner_of(checkpoint.commit):
        return "Kafka has lost its last commit, or the partition has had many owners since"
    return None


def note_commit(
    store: Store, commit: int, changes: Mapping[str, Changes], ends: Mapping[str, int], owner: str
) -> None:
    """Write the rows of a transaction that has committed, with the offsets that they reflect."""
    checkpoint = store.checkpoint
    checkpoint.commit, checkpoint.owner = commit, owner
    checkpoint.offsets |= {table: ends[table] for table in ON_DISK if table in ends}
    store.apply(changes, is_one_commit=True)
