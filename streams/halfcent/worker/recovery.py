"""Rebuilding a partition from its changelogs."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import aclosing

from halfcent.clock import now_ms
from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.paths import Paths
from halfcent.decoding.reading import log_once
from halfcent.disk.store import Store
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.reports.outputs import ROLES
from halfcent.settlement.partition import Layout, Partition
from halfcent.state.inheritance import Heir, awaited_predecessor, last_progress
from halfcent.state.rows import Rows
from halfcent.state.stored import CARRY, IDS, INHERITED, PROGRESS, SUCCESSOR, Progress, WarningNote
from halfcent.state.takeover import check_not_taken_over
from halfcent.state.window import Index
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import Reader
from halfcent.wire.writer import Writer
from halfcent.worker import guards
from halfcent.worker.changelogs import Replay
from halfcent.worker.inheritance import NotYetInherited, inherited_commits
from halfcent.worker.read_back import read_back
from halfcent.worker.services import Services
from halfcent.worker.takeover import add_rows

# The most that a settled event or a forward can be larger than its input.
_GROWTH_BYTES_MAX = 8 * 1024


async def recover(
    services: Services,
    number: int,
    writer: Writer,
    decoder: Decoder,
    store: Store | None,
    say: Callable[[str], None],
) -> Partition:
    """`writer` must have fenced the last one. `say` is told how far it has come."""
    settings, topology, tables = services.settings, services.topology, services.tables
    topic_ids = guards.topic_ids(settings, topology.facts)
    sources = topology.sources(settings, number)

    async def accept(drift: Rows) -> Progress:
        # The format is checked here, before any other row is read.
        progress = last_progress(drift)
        guards.check_same_topics(settings, progress.topic_ids, topic_ids)
        check_not_taken_over(settings.app_id, drift.get(SUCCESSOR))
        if predecessor := awaited_predecessor(drift):
            raise NotYetInherited(predecessor)
        if not drift.get(PROGRESS):
            await _check_is_new(services, number, replay, drift)
        return progress

    async def read() -> tuple[dict[str, Rows], Index]:
        await replay.find_bounds()
        return await read_back(number, replay, tables, store, topic_ids, accept)

    async with Reader(settings) as reader:
        replay = Replay(reader, {t: (topic, number) for t, topic in tables.changelogs.items()}, say)
        try:
            rows, index = await read()
        except NotYetInherited as due:
            outputs = {role: topic_ids[role] for role in ROLES}
            heir = Heir(number, topology.homes(settings), due.predecessor, outputs)
            await _inherit(services, heir, reader, writer, say)
            rows, index = await read()
        starts = await reader.start_offsets(sources.values())
    offsets = {origin: starts[place] for origin, place in sources.items()}
    layout = _layout(services, topic_ids)
    rulebook = settings.rulebook
    adapter = Adapter(settings.adapt, decoder, layout.record_bytes_max) if settings.adapt else None
    partition = Partition(
        number, layout, rulebook, decoder, rows, offsets, now_ms(), index, adapter
    )
    announce_rejections(partition.newly_rejected, rulebook)
    return partition


def announce_rejections(kinds: Iterable[WarningNote], rulebook: Rulebook) -> None:
    """Each kind is logged once for all partitions."""
    paths = Paths(rulebook.terms.input, rulebook.edition)
    for kind in kinds:
        if not paths.is_ignored(kind.path):
            log_once(
                rulebook,
                f"{kind.code} {kind.path}",
                f"Events of a kind that used to settle with a warning will now be rejected, as "
                f"{kind.code} at {kind.path}. The latest, {kind.source}, had: {kind.message}. "
                "To let all such events settle as before, set strict = false",
            )


async def _inherit(
    services: Services, heir: Heir, reader: Reader, writer: Writer, say: Callable[[str], None]
) -> None:
    settings, pace = services.settings, services.pace
    commits = inherited_commits(settings, heir, reader, pace, say)
    say(f"waiting to inherit from app {heir.predecessor.app_id}")
    async with services.inheriting, aclosing(commits):
        async for commit in commits:
            outbox = Outbox(services.topology.bytes_max, settings.compression)
            for table, rows in commit.items():
                add_rows(outbox, services.tables.changelogs[table], {heir.number: rows})
            size_bytes = outbox.size_bytes
            try:
                await writer.commit(outbox, {})
            finally:
                pace.note_commit(size_bytes, writer.was_throttled)


async def _check_is_new(services: Services, number: int, replay: Replay, drift: Rows) -> None:
    for table in () if drift.get(INHERITED) else (IDS, CARRY):
        async for _, changes in replay.read(table):
            if changes:
                raise guards.state_lost(services.settings)
    await asyncio.to_thread(guards.check_never_ran, services.settings, number)


def _layout(services: Services, topic_ids: dict[str, str]) -> Layout:
    topics = services.settings.topics
    facts, bytes_max = services.topology.facts, services.topology.bytes_max
    event_bytes_max = min(bytes_max[name] for name in topics.of_events)
    passable = min(event_bytes_max, bytes_max[topics.forward]) - _GROWTH_BYTES_MAX
    return Layout(
        app_id=services.settings.app_id,
        topic_ids=topic_ids,
        partitions=services.topology.homes(services.settings),
        settled_partitions=facts[topics.settled].partitions,
        record_bytes_max=min(RECORD_BYTES_MAX, passable),
        event_bytes_max=event_bytes_max - _GROWTH_BYTES_MAX,
        dead_letter_bytes_max=bytes_max[topics.rejected],
    )
