"""Rebuilding a partition from its changelogs."""

import asyncio

from halfcent.clock import now_ms
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.settlement.partition import CARRY, DRIFT, IDS, Decodes, Layout, Partition
from halfcent.state.stored import PROGRESS, decode_progress
from halfcent.wire.reader import Reader
from halfcent.worker import guards
from halfcent.worker.services import Services

# The most that a settled event or a forward can be larger than its input.
_GROWTH_BYTES_MAX = 8 * 1024


async def recover(services: Services, number: int, decoder: Decodes) -> Partition:
    """The partition's last writer must have been fenced."""
    settings, facts = services.settings, services.topology.facts
    topic_ids = guards.topic_ids(settings, facts)
    sources = settings.topics.sources(number)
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
    partition = Partition(number, _layout(services), settings.rulebook, decoder, rows)
    progress = partition.ledger.progress
    progress.partitions = facts[settings.topics.input].partitions
    # This stays when the settled topic grows, so an account's events keep their order.
    settled_partition = progress.settled_partition if progress.commit else number
    progress.settled_partition = settled_partition % facts[settings.topics.settled].partitions
    progress.topic_ids = topic_ids | progress.topic_ids
    for origin, place in sources.items():
        progress.offsets.setdefault(origin, starts[place])
    partition.ledger.adopt_terms(settings.rulebook, now_ms())
    return partition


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
