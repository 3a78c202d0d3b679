"""Where a new app begins, and when it must not."""

import asyncio
import logging
from collections.abc import Mapping

from halfcent.client import connect, topics
from halfcent.client.topics import TopicFacts, Topology
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, StateError
from halfcent.records.avro import as_json
from halfcent.records.event import source_of
from halfcent.settings.model import EARLIEST, LATEST, Settings
from halfcent.state.stored import Unsettled
from halfcent.state.takeover import start_rows
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import Place, Reader
from halfcent.wire.writer import Writer
from halfcent.worker import guards
from halfcent.worker.earlier_apps import gone_further, left_unsettled, look_up
from halfcent.worker.takeover import add_rows, output_ends, stopped_predecessor, take_over

log = logging.getLogger(__name__)

SETTLE_SKIPPED = "This app begins after them, so publish them again"


async def check_beginning(settings: Settings) -> bool:
    """Tell whether the app is new, and refuse one that would do harm. This changes nothing."""
    facts, settled_policy = await asyncio.to_thread(_look, settings)
    names = settings.topics
    async with Reader(settings) as reader:
        if await _has_state(reader, _places(facts, names.drift)):
            return False
        try:
            await asyncio.to_thread(guards.check_never_ran, settings)
            if warning := topics.check_cleanup(settings, names.settled, settled_policy):
                raise StateError(warning)
            await _check_not_settled(settings, reader, _places(facts, names.settled))
            if settings.predecessor:
                await stopped_predecessor(settings, reader)
                await _check_none_went_further(settings, reader, _places(facts, names.input))
        except StateError:
            # Another of this app's workers may have begun in the meantime.
            facts, _ = await asyncio.to_thread(_look, settings)
            if await _has_state(reader, _places(facts, names.drift)):
                return False
            raise
    if (settings.start_ms or 0) > now_ms():
        raise ConfigError(f"start_from: {settings.start_from} is in the future; check its zone")
    return True


async def record_beginning(settings: Settings, topology: Topology) -> None:
    """Fix every partition's first offset in one transaction, so that no later worker moves it."""
    names, facts = settings.topics, topology.facts
    inputs = _places(facts, names.input)
    async with Writer(settings, f"{settings.app_id}-start") as writer, Reader(settings) as reader:
        await writer.fence()
        if await _has_state(reader, _places(facts, names.drift)):
            return
        if settings.predecessor:
            try:
                await take_over(settings, topology, reader, writer)
            except StateError:
                # Another of this app's workers may have taken over in the meantime.
                if not await _has_state(reader, _places(facts, names.drift)):
                    raise
            return
        offsets = await first_offsets(settings, reader, inputs)
        unsettled = await skipped_input(settings, reader, offsets)
        for problem in await repeated_input(settings, reader, offsets):
            log.warning("This app SETTLES AGAIN what %s", problem)
        ends = await output_ends(settings, reader, [*names.of_events, names.rejected])
        firsts = {partition: offset for (_, partition), offset in offsets.items()}
        outbox = Outbox(topology.bytes_max)
        add_rows(outbox, names.drift, start_rows(topology.homes(settings), firsts, ends, unsettled))
        await writer.commit(outbox, {})
    log.info("A new app: it begins %s at %s", names.input, settings.start_from)
    for stretch in unsettled:
        log.error("INPUT SKIPPED: %s. %s", stretch.describe(), SETTLE_SKIPPED)
    if unsettled:
        count = sum(stretch.count for stretch in unsettled)
        log.error("INPUT SKIPPED: %d in all, which no app has settled or will", count)


async def first_offsets(
    settings: Settings, reader: Reader, inputs: list[Place]
) -> dict[Place, int]:
    """Give where a new app would begin now."""
    if settings.start_ms is not None:
        return await reader.offsets_at(inputs, settings.start_ms)
    if settings.start_from == LATEST:
        return await reader.stable_offsets(inputs)
    if settings.predecessor:
        old = await asyncio.to_thread(look_up, settings, settings.predecessor)
        if old.has_state:
            # A partition that the input has gained is owed from its first offset.
            offsets = await old.next_offsets(reader)
            return {place: offsets.get(place[1], 0) for place in inputs}
    return await reader.start_offsets(inputs)


async def skipped_input(
    settings: Settings, reader: Reader, offsets: Mapping[Place, int]
) -> list[Unsettled]:
    """Give what an earlier app left unsettled, and a new app at these offsets would pass over."""
    is_a_leap = settings.start_from == LATEST or settings.start_ms is not None
    return await left_unsettled(settings, reader, offsets) if is_a_leap else []


async def repeated_input(
    settings: Settings, reader: Reader, offsets: Mapping[Place, int]
) -> list[str]:
    """Say what other apps have read, and a new app at these offsets would read again."""
    if settings.start_ms is None and not settings.predecessor:
        return []
    return [
        f"app {app.settings.app_id} has already read of {settings.topic} into "
        f"{settings.topics.settled}: {count:,} in all"
        for app, count in await gone_further(settings, reader, offsets)
    ]


async def was_settled(settings: Settings, reader: Reader, places: list[Place]) -> bool:
    """Tell whether these partitions of the settled topic hold an event from the input."""
    prefix = f"{settings.topics.input}/"
    async for records in reader.read_whole(await reader.stable_offsets(places)):
        if any(source_of(as_json(record.value)).startswith(prefix) for record in records):
            return True
    return False


async def _check_not_settled(settings: Settings, reader: Reader, places: list[Place]) -> None:
    names = settings.topics
    is_from_start = settings.start_from in (None, EARLIEST)
    if not (is_from_start and await was_settled(settings, reader, places)):
        return
    problem = (
        f"app {settings.app_id} is new, but {names.settled} already holds events from {names.input}"
    )
    if not settings.start_from:
        raise StateError(
            f"{problem}, so it would settle everything twice. Check --app-id for a typo. If a "
            "new app is meant, set start_from (--start-from) to app:OLD_ID to go on where that "
            "app stopped, to latest or an RFC 3339 time, or to earliest to settle it all again."
        )
    log.warning("%s. As start_from is earliest, they are settled again.", problem)


async def _check_none_went_further(settings: Settings, reader: Reader, inputs: list[Place]) -> None:
    offsets = await first_offsets(settings, reader, inputs)
    for app, count in await gone_further(settings, reader, offsets):
        # An app with `only` may settle another part of the same input.
        if not any(row.may_skip for row in app.totals.progress.values()):
            raise StateError(
                f"start_from: app {app.settings.app_id} has gone further in {settings.topic} than "
                f"app {settings.predecessor}, so {count:,} of its records would settle twice. Take "
                "over from the app that ran last."
            )


async def _has_state(reader: Reader, places: list[Place]) -> bool:
    # Waiting for open transactions can take their timeout, so what is decided is read first.
    for find_ends in (reader.stable_offsets, reader.end_offsets):
        async for records in reader.read_whole(await find_ends(places)):
            if records:
                return True
    return False


def _look(settings: Settings) -> tuple[dict[str, TopicFacts], str]:
    """Give the topics that exist, and the settled topic's cleanup policy."""
    settled = settings.topics.settled
    with connect.admin(settings) as client:
        facts = topics.describe(client, settings.topics)
        configs = topics.configs_of(client, [settled]) if settled in facts else {}
    return facts, configs[settled]["cleanup.policy"] if configs else "delete"


def _places(facts: Mapping[str, TopicFacts], *names: str) -> list[Place]:
    return [(name, n) for name in names if name in facts for n in range(facts[name].partitions)]
