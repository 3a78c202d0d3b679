"""Beginning a new app exactly where an old one stopped, and ending the old one for good."""

import asyncio
import logging
from collections.abc import Collection, Mapping
from itertools import repeat

from halfcent.client import connect, creation, topics
from halfcent.client.topics import START_AFRESH, TopicFacts, Topology
from halfcent.clock import now_ms
from halfcent.errors import StateError
from halfcent.records.envelope import NO_HEADERS
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.reports.outputs import apps_of_books, book_floors, output_topics, shadow_topics
from halfcent.settings.model import Settings
from halfcent.state import takeover
from halfcent.state.rows import Changes
from halfcent.state.stored import TABLES, Predecessor, Successor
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
        read = topic_name(next(iter(old.totals.progress.values())).topic_ids["input"])
        if read == settings.topic:
            raise StateError(f"start_from: {read} was recreated since {old_id}. {START_AFRESH}")
        raise StateError(f"start_from: app {old_id} settles {read}, not {settings.topic}")
    if old.totals.is_inheriting:
        raise StateError(
            f"start_from: app {old_id} has not finished its own take-over. Start one worker of "
            "it, wait until that is ready, and stop it."
        )
    await asyncio.to_thread(_check_can_inherit, settings, old)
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
    names, old_drift = settings.topics, old.settings.topics.drift
    await _fence(old)  # a frozen worker has left the group, but may still hold a transaction
    ends_before = await _state_ends(old, reader)
    old = await stopped_predecessor(settings, reader)
    old.input_offsets = await old.next_offsets(reader)

    outputs = {
        *names.of_events,
        names.rejected,
        *output_topics(old.totals),
        *shadow_topics(old.totals),
    }
    ends = await output_ends(settings, reader, outputs)
    starts, last_rows = handing_rows(settings, topology.homes(settings), old, ends, now_ms())
    small_topics = dict.fromkeys([old_drift, names.replay_marks], topics.TOPIC_BYTES_MIN)
    outbox = Outbox(topology.bytes_max | small_topics)
    add_rows(outbox, names.drift, starts)
    add_rows(outbox, old_drift, last_rows)
    if old.settles_into(names.settled):
        await _add_replay_marks(outbox, settings, old, reader, ends_before)

    async def check_old_app_stood_still() -> None:
        # An old worker or replay that begins from here on waits for this transaction, and finds
        # its successor. One that began earlier is fenced now, and shows if it committed.
        await _fence(old)
        ends = {(old_drift, n): ends_before[old_drift, n] + len(r) for n, r in last_rows.items()}
        if await _state_ends(old, reader) != ends_before | ends:
            raise _still_live(old)

    await writer.commit(outbox, {}, check_old_app_stood_still)
    log.info("A new app: it begins %s where app %s stopped", settings.topic, settings.predecessor)


def handing_rows(
    settings: Settings, homes: int, old: EarlierApp, ends: dict[str, int], now_ms: int
) -> tuple[dict[int, Changes], dict[int, Changes]]:
    """Give the first rows of the new app's drift changelog, and the last of the old app's."""
    old_id, has_books = old.settings.app_id, old.settles_into(settings.topics.settled)
    predecessor = Predecessor(
        app_id=old_id,
        partitions=old.homes,
        books=apps_of_books(old.totals, old_id) if has_books else [],
        outputs=book_floors(old.totals) if has_books else {},
    )
    successor = Successor(app_id=settings.app_id, outputs=ends, has_books=has_books)
    return (
        takeover.start_rows(homes, old.input_offsets, ends, predecessor=predecessor),
        takeover.successor_rows(old.homes, old.totals.progress, successor, now_ms),
    )


async def output_ends(settings: Settings, reader: Reader, names: Collection[str]) -> dict[str, int]:
    """Give where each partition of these topics ends, by `NAME:ID/PARTITION`."""
    facts = await asyncio.to_thread(_describe, settings, names)
    ends = await reader.end_offsets(_places(facts))
    return {f"{topic_id_of(name, facts[name].id)}/{n}": end for (name, n), end in ends.items()}


def add_rows(outbox: Outbox, topic: str, rows: Mapping[int, Changes]) -> None:
    for number, changes in rows.items():
        outbox.add((topic, number), zip(changes, changes.values(), repeat(NO_HEADERS)), now_ms())


def _check_can_inherit(settings: Settings, old: EarlierApp) -> None:
    """A take-over cannot be undone, so all that it needs is checked first. Blocks."""
    names, own_drift = old.settings.topics, settings.topics.drift
    facts = _describe(settings, [*names.changelogs, own_drift])
    for table, name in zip(TABLES, names.changelogs, strict=True):
        known = {row.topic_ids[table] for row in old.totals.progress.values()}
        if name not in facts or known - {topic_id_of(name, facts[name].id)}:
            raise StateError(
                f"start_from: {name} was deleted, so what app {old.settings.app_id} remembered "
                f"cannot be inherited. {START_AFRESH}"
            )
    if own_drift in facts and facts[own_drift].partitions % old.homes:
        raise StateError(
            f"start_from: {own_drift} has {facts[own_drift].partitions} partitions, and to "
            f"inherit it needs a multiple of the {old.homes} of app {old.settings.app_id}. "
            "Delete the new app's own topics, or choose another --app-id."
        )


async def _add_replay_marks(
    outbox: Outbox, settings: Settings, old: EarlierApp, reader: Reader, ends: Mapping[Place, int]
) -> None:
    """They say which of the inherited dead letters have been replayed."""
    if (place := (old.settings.topics.replay_marks, 0)) not in ends:
        return
    marks: Changes = {}
    async for records in reader.read_whole({place: ends[place]}):
        marks |= {record.key or b"": record.value for record in records}
    await asyncio.to_thread(creation.ensure_replay_marks, settings)
    add_rows(outbox, settings.topics.replay_marks, {0: marks})


async def _state_ends(old: EarlierApp, reader: Reader) -> dict[Place, int]:
    """These move with every commit of the app's workers, and of its replays."""
    names = old.settings.topics
    facts = await asyncio.to_thread(_describe, old.settings, [names.drift, names.replay_marks])
    return await reader.end_offsets(_places(facts))


async def _fence(old: EarlierApp) -> None:
    async def fence(transactional_id: str) -> None:
        async with Writer(old.settings, transactional_id) as writer:
            await writer.fence()

    ids = [f"{old.settings.app_id}-{number}" for number in range(old.homes)]
    await asyncio.gather(*map(fence, [*ids, old.settings.topics.replay_marks]))


def _describe(settings: Settings, names: Collection[str]) -> dict[str, TopicFacts]:
    with connect.admin(settings) as client:
        return topics.describe(client, names)


def _places(facts: Mapping[str, TopicFacts]) -> list[Place]:
    return [(name, number) for name, found in facts.items() for number in range(found.partitions)]


def _still_live(old: EarlierApp) -> StateError:
    return StateError(
        f"start_from: app {old.settings.app_id} has a live worker or replay. Stop them all first. "
        "A worker that was killed counts as live until its session_timeout_seconds have passed."
    )
