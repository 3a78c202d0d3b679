"""Reading a partition's tables back from its changelogs, until they match its last commit.

Kafka drops the record of a deletion after a while. A store that was left behind, or a replay that
is slow, can then keep a forgotten charge and refund it again. Kafka never drops the latest value
of a row that exists, so such a reading has too many rows, and counting them finds it out.
"""

import logging
from collections.abc import Awaitable, Callable, Mapping

from halfcent.disk.index import DiskIndex
from halfcent.disk.store import LAYOUT, ON_DISK, Store
from halfcent.errors import DamagedError, StateError
from halfcent.records.topic_id import topic_name
from halfcent.state.memory_index import MemoryIndex
from halfcent.state.rows import Rows
from halfcent.state.stored import CARRY, DRIFT, IDS, Progress
from halfcent.state.window import Index
from halfcent.worker.changelogs import Replay, Tables

log = logging.getLogger(__name__)

# The first may begin from a stale store, and the second be slow because the worker was frozen.
READINGS_MAX = 3

RowCounts = Mapping[str, int]
"""By table: the number of ids, or of the rows that `rows.is_counted`."""


async def read_back(
    number: int,
    replay: Replay,
    memory: Tables,
    store: Store | None,
    topic_ids: Mapping[str, str],
    accept: Callable[[Rows], Awaitable[Progress]],
) -> tuple[dict[str, Rows], Index]:
    """`accept` gets the drift table before the others are read. It gives the last commit."""
    found_before: RowCounts | None = None
    for _ in range(READINGS_MAX):
        replay.begin_at(replay.starts)
        rows = {DRIFT: await memory.recover(DRIFT, number, replay)}
        progress = await accept(rows[DRIFT])
        index: Index
        if store:
            rows |= await _catch_up(store, number, replay, progress, topic_ids)
            index = DiskIndex(store)
        else:
            rows |= {table: await memory.recover(table, number, replay) for table in (IDS, CARRY)}
            index = MemoryIndex(rows[IDS])
        found = {IDS: index.extent.entries, CARRY: rows[CARRY].count, DRIFT: rows[DRIFT].count}
        if not (problem := miscount(progress, found, found_before)):
            return rows, index
        if await replay.has_grown():
            raise DamagedError("another worker wrote to the changelogs as they were read")
        log.info("Partition %d: reading its state again from the start, as %s", number, problem)
        found_before = found
        memory.forget(number)
        if store:
            store.clear()
    names = ", ".join(topic_name(topic_ids[table]) for table in (IDS, CARRY, DRIFT))
    raise StateError(
        f"the changelogs of partition {number} disagree: {problem}. If it has too many, Kafka "
        f"drops deletions before they are read: raise delete.retention.ms of {names}. If it has "
        "too few, records were lost: restore those topics, or start afresh."
    )


def miscount(progress: Progress, found: RowCounts, found_before: RowCounts | None) -> str | None:
    """Say why a reading cannot be believed, if it cannot. `found_before` is the previous one."""
    if not progress.commit:
        return None
    wanted = {IDS: progress.remembered_ids} | progress.row_counts
    if CARRY not in wanted and progress.due:
        # Before format 3 no commit counted its charges, so two readings must agree.
        if found_before is None:
            return "an earlier release wrote its charges, and did not count them"
        wanted[CARRY] = found_before[CARRY]
    for table, count in wanted.items():
        if found[table] != count:
            things = "ids" if table == IDS else f"rows in the {table} table"
            return f"it has {found[table]:,} {things} where the last commit had {count:,}"
    return None


async def _catch_up(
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
