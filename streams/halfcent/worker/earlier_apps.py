"""The other apps that have read a new app's input, and what they left unsettled."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import dataclass

from halfcent.client import connect, topics
from halfcent.client.log import read_totals
from halfcent.client.topics import TopicFacts
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.records.topic_id import topic_id_of
from halfcent.reports.outputs import last_settled_topics
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state import takeover
from halfcent.state.stored import Unsettled
from halfcent.wire.reader import Place, Reader
from halfcent.wire.writer import OFFSET_METADATA

log = logging.getLogger(__name__)


@dataclass
class EarlierApp:
    settings: Settings
    """The new app's, under the other's id."""
    facts: dict[str, TopicFacts]
    """Of the input, and of those of its own topics that exist."""
    totals: Totals
    workers: int
    input_offsets: dict[int, int]
    """The next that it would read, by partition."""

    @property
    def homes(self) -> int:
        drift = self.facts.get(self.settings.topics.drift)
        return drift.partitions if drift else 0

    @property
    def has_state(self) -> bool:
        return bool(self.totals.progress or self.totals.starts())

    def settles_into(self, topic: str) -> bool:
        """Whether any of its partitions last wrote its settled events there."""
        return topic in last_settled_topics(self.totals)

    async def next_offsets(self, reader: Reader) -> dict[int, int]:
        """Add the oldest offsets to `input_offsets`, where the app would begin with those."""
        topic, totals = self.settings.topics.input, self.totals
        numbers = range(self.facts[topic].partitions)
        unbegun = [(topic, n) for n in numbers if n % self.homes not in totals.progress]
        oldest = await reader.start_offsets(unbegun) if unbegun and not totals.predecessor() else {}
        return {number: offset for (_, number), offset in oldest.items()} | self.input_offsets

    async def unsettled_forwards(self, reader: Reader) -> list[Unsettled]:
        topic = self.settings.topics.forward
        if topic not in self.facts or not self.has_state or self.totals.successor():
            return []
        offsets = takeover.forward_offsets(self.totals.progress, self.homes)
        ends = await reader.end_offsets((topic, number) for number in offsets)
        return await self.records_between(reader, offsets, ends)

    async def records_between(
        self, reader: Reader, firsts: Mapping[int, int], ends: Mapping[Place, int]
    ) -> list[Unsettled]:
        """Count the records of one topic, from an offset of each partition to an end."""
        found, starts = [], await reader.start_offsets(ends)
        for place, end in ends.items():
            kept = min(starts[place], end)
            if (first := firsts.get(place[1], kept)) < kept:
                found.append(
                    Unsettled(self.settings.app_id, *place, first, kept, kept - first, True)
                )
            stretch = Unsettled(self.settings.app_id, *place, end, end, 0)
            async for chunk in reader.read(place, max(first, starts[place]), end):
                if records := chunk.before(end).records:
                    stretch.first_offset = min(stretch.first_offset, records[0].offset)
                    stretch.end_offset = records[-1].offset + 1
                    stretch.count += len(records)
            found += [stretch] if stretch.count else []
        return found


def look_up(settings: Settings, app_id: str) -> EarlierApp:
    """Blocks."""
    other = settings.of_app(app_id)
    names = other.topics
    with connect.admin(settings) as client:
        facts = topics.describe(client, [names.input, names.forward, names.drift])
        has_topics = names.drift in facts
        members = client.describe_groups([app_id])[app_id]["members"] if has_topics else []
    totals = read_totals(other) if has_topics else Totals()
    offsets = takeover.input_offsets(totals.progress, totals.starts())
    return EarlierApp(other, facts, totals, len(members), offsets)


async def left_unsettled(
    settings: Settings, reader: Reader, first_offsets: Mapping[Place, int]
) -> list[Unsettled]:
    """Find what neither an earlier app settled, nor one that begins at these offsets will."""
    apps = await asyncio.to_thread(_apps_on_the_input, settings)
    sharing = [app for app in apps if app.settles_into(settings.topics.settled)]
    for app in sharing:
        if app.workers:
            log.warning(
                "App %s is still settling %s into %s, so what both apps read SETTLES TWICE",
                app.settings.app_id,
                settings.topic,
                settings.topics.settled,
            )
    # A running app has left nothing: it will come to the rest. One that settles into another
    # topic counts only where the new app has none to follow in its own.
    stopped = [app for app in sharing or apps if not app.workers]
    found = [stretch for app in stopped for stretch in await app.unsettled_forwards(reader)]
    if stopped and len(stopped) == len(sharing or apps):
        for place, end in first_offsets.items():
            furthest = max(stopped, key=lambda app: app.input_offsets.get(place[1], 0))
            found += await furthest.records_between(reader, furthest.input_offsets, {place: end})
    return found


async def gone_further(
    settings: Settings, reader: Reader, first_offsets: Mapping[Place, int]
) -> list[tuple[EarlierApp, int]]:
    """Find the apps that have read beyond these offsets into the same settled topic.

    Each comes with the number of records that an app which begins there would read again.
    """
    found = []
    starts = await reader.start_offsets(first_offsets)
    for app in await asyncio.to_thread(_apps_on_the_input, settings):
        if not app.settles_into(settings.topics.settled):
            continue
        began = takeover.input_offsets({}, app.totals.starts())
        firsts = {
            place[1]: max(at, began.get(place[1], 0), starts[place])
            for place, at in first_offsets.items()
        }
        ends = {(settings.topic, n): at for n, at in app.input_offsets.items() if n in firsts}
        stretches = await app.records_between(reader, firsts, ends)
        if count := sum(stretch.count for stretch in stretches):
            found.append((app, count))
    return found


def _apps_on_the_input(settings: Settings) -> list[EarlierApp]:
    """Find apps by their groups' offsets, or by their changelogs where those have expired."""
    drift_suffix = settings.topics.drift.removeprefix(settings.app_id)
    with connect.admin(settings) as client:
        groups = [group["group_id"] for group in client.list_groups()]
        committed = client.list_group_offsets(groups) if groups else {}
        names = [name for name in client.list_topics() if name.endswith(drift_suffix)]
    candidates: dict[str, dict[int, int]] = {
        app_id: {} for name in names if not committed.get(app_id := name.removesuffix(drift_suffix))
    }
    for group, offsets in committed.items():
        for place, at in offsets.items():
            if place.topic == settings.topic and at.metadata == OFFSET_METADATA:
                candidates.setdefault(group, {})[place.partition] = at.offset
    candidates.pop(settings.app_id, None)
    apps = []
    for app_id, group_offsets in candidates.items():
        try:
            app = look_up(settings, app_id)
        except UnreachableError:
            raise
        except HalfcentError as error:
            log.warning("App %s may have left input unsettled, but: %s", app_id, error)
            continue
        if not app.has_state and group_offsets:
            app.input_offsets = group_offsets
            apps.append(app)
        elif app.totals.progress and reads_same_input(app):
            apps.append(app)
    return apps


def reads_same_input(app: EarlierApp) -> bool:
    """Whether it read the topic that the input is now, and not another or a deleted one."""
    name = app.settings.topic
    facts = app.facts.get(name, TopicFacts("", 0))
    return all(
        row.topic_ids["input"] == topic_id_of(name, facts.id)
        for row in app.totals.progress.values()
    )
