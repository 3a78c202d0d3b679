"""Rebuilding a partition from its changelogs."""

import asyncio

from halfcent.clock import now_ms
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.settlement.partition import Layout, Partition
from halfcent.settlement.reading import Decodes
from halfcent.state.stored import CARRY, DRIFT, IDS, PROGRESS, decode_progress
from halfcent.wire.reader import Reader
from halfcent.worker import guards
from halfcent.worker.services import Services

# The most that a settled event or a forward can be larger than its input.
_GROWTH_BYTES_MAX = 8 * 1024


async def recover(services: Services, number: int, decoder: Decodes) -> Partition:
    """The partition's last writer must have been fenced."""
    settings, facts = services.settings, services.topology.facts
    topic_ids = guards.topic_ids(settings, facts)
    sources = services.topology.sources(settings, number)
    async with Reader(settings) as reader:
        rows = await services.tables.recover(number, reader)
        # The format is checked here, before any other row is read.
        if row := rows[DRIFT].get(PROGRESS):
            guards.check_same_topics(settings, decode_progress(row).topic_ids, topic_ids)
        elif rows[IDS].take_names() or rows[CARRY].take_names():
            raise guards.state_lost(settings)
        else:
            await asyncio.to_thread(guards.check_never_ran, settings, number)
        starts = await reader.start_offsets(sources.values())
    offsets = {origin: starts[place] for origin, place in sources.items()}
    layout = _layout(services, topic_ids)
    return Partition(number, layout, settings.rulebook, decoder, rows, offsets, now_ms())


def _layout(services: Services, topic_ids: dict[str, str]) -> Layout:
    topics, (facts, bytes_max, _) = services.settings.topics, services.topology
    passable = min(bytes_max[topics.settled], bytes_max[topics.forward]) - _GROWTH_BYTES_MAX
    return Layout(
        topic_ids=topic_ids,
        partitions=services.topology.homes(services.settings),
        settled_partitions=facts[topics.settled].partitions,
        record_bytes_max=min(RECORD_BYTES_MAX, passable),
        event_bytes_max=bytes_max[topics.settled] - _GROWTH_BYTES_MAX,
        dead_letter_bytes_max=bytes_max[topics.rejected],
    )
