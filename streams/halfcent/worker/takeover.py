"""Beginning a new app exactly where an old one stopped, and ending the old one for good."""

import asyncio
import logging
from collections.abc import Mapping
from itertools import repeat

from halfcent.client import connect, topics
from halfcent.client.topics import START_AFRESH, Topology
from halfcent.clock import now_ms
from halfcent.errors import StateError
from halfcent.records.envelope import NO_HEADERS
from halfcent.settings.model import Settings
from halfcent.state import takeover
from halfcent.state.rows import Changes
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import Place, Reader
from halfcent.wire.writer import Writer
from halfcent.worker.earlier_apps import EarlierApp, look_up, reads_same_input

log = logging.getLogger(__name__)


async def stopped_predecessor(settings: Settings, reader: Reader) -> EarlierApp:
    """Give the app that `start_from` names, or refuse to follow it. This changes nothing."""
    old_id = settings.predecessor or ""
    old = await asyncio.to_thread(look_up, settings, old_id)
    if not old.has_state:
        raise StateError(
            f"start_from: app {old_id} has no state in {old.settings.topics.drift}, so where it "
            "stopped is not known. Check its id, or begin at latest or a time."
        )
    if successor := old.totals.successor():
        raise takeover.taken_over(old_id, successor.app_id)
    if not reads_same_input(old):
        read = next(iter(old.totals.progress.values())).topic_ids["input"].partition(":")[0]
        if read == settings.topic:
            raise StateError(f"start_from: {read} was recreated since {old_id}. {START_AFRESH}")
        raise StateError(f"start_from: app {old_id} settles {read}, not {settings.topic}")
    if old.workers:
        raise _still_live(old)
    if forwards := await old.unsettled_forwards(reader):
        raise StateError(
            f"start_from: app {old_id} has forwards that it has not settled, "
            f"{sum(stretch.count for stretch in forwards):,} in {old.settings.topics.forward}. "
            "Start one worker of it, wait until that is ready, and stop it: a worker settles its "
            "forwards before it exits, and logs those that have expired as INPUT LOST."
        )
    return old


async def take_over(settings: Settings, topology: Topology, reader: Reader, writer: Writer) -> None:
    """Write the new app's beginning and the old app's end, in one transaction."""
    old = await stopped_predecessor(settings, reader)
    old_drift = [(old.settings.topics.drift, number) for number in range(old.homes)]
    await _fence(old)  # a frozen worker has left the group, but may still hold a transaction
    ends_before = await reader.end_offsets(old_drift)
    old = await stopped_predecessor(settings, reader)

    outputs = {settings.topics.settled, settings.topics.rejected, *old.totals.output_topics()}
    output_ends = await reader.end_offsets(await asyncio.to_thread(_places, settings, outputs))
    outbox = Outbox(topology.bytes_max | {old.settings.topics.drift: topics.TOPIC_BYTES_MIN})
    starts = takeover.start_rows(topology.homes(settings), old.input_offsets, output_ends)
    add_rows(outbox, settings.topics.drift, starts)
    last_rows = takeover.successor_rows(
        old.homes, old.totals.progress, settings.app_id, output_ends, now_ms()
    )
    add_rows(outbox, old.settings.topics.drift, last_rows)

    async def check_old_app_stood_still() -> None:
        # An old worker that recovers from here on waits for this transaction, and finds its
        # successor. One that recovered earlier is fenced now, and shows if it committed.
        await _fence(old)
        ends = {place: end + len(last_rows[place[1]]) for place, end in ends_before.items()}
        if await reader.end_offsets(old_drift) != ends:
            raise _still_live(old)

    await writer.commit(outbox, {}, check_old_app_stood_still)
    log.info("A new app: it begins %s where app %s stopped", settings.topic, settings.predecessor)
    _warn_of_state_left_behind(old)


def add_rows(outbox: Outbox, topic: str, rows: Mapping[int, Changes]) -> None:
    for number, changes in rows.items():
        outbox.add((topic, number), zip(changes, changes.values(), repeat(NO_HEADERS)), now_ms())


async def _fence(old: EarlierApp) -> None:
    async def fence_partition(number: int) -> None:
        async with Writer(old.settings, f"{old.settings.app_id}-{number}") as writer:
            await writer.fence()

    await asyncio.gather(*map(fence_partition, range(old.homes)))


def _places(settings: Settings, names: set[str]) -> list[Place]:
    with connect.admin(settings) as client:
        found = topics.describe(client, names)
    return [(name, number) for name, facts in found.items() for number in range(facts.partitions)]


def _still_live(old: EarlierApp) -> StateError:
    return StateError(
        f"start_from: app {old.settings.app_id} has a live worker. Stop all its workers first. "
        "One that was killed counts as live until its session_timeout_seconds have passed."
    )


def _warn_of_state_left_behind(old: EarlierApp) -> None:
    rows = old.totals.progress.values()
    log.warning(
        "The %s ids that app %s remembers are not handed over, nor are its carries: a repeat of "
        "one of its events settles again.%s",
        f"{sum(row.remembered_ids for row in rows):,}",
        old.settings.app_id,
        " A refund of one of its charges is rejected as unknown_charge." * any(r.due for r in rows),
    )
