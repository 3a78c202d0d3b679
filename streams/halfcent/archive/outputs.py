"""The ranges of offsets in the settled and rejected topics that are one app's."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from halfcent.archive.database import Position
from halfcent.client import connect, topics
from halfcent.client.log import KafkaLog, catch_up
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.reports.outputs import (
    ROLES,
    apps_of_books,
    book_floors,
    output_topics,
    own_end,
    topics_used,
)
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.reader import Place


class OffsetRange(NamedTuple):
    role: str
    place: Place
    position: Position
    first: int
    end: int

    @property
    def name(self) -> str:
        return "{}/{}".format(*self.place)

    def unread(self, positions: Mapping[Position, int]) -> range:
        return range(positions.get(self.position, self.first), self.end)


class DeletedTopic(NamedTuple):
    role: str
    topic_id: str
    records: int
    """How many the app wrote to it, and to earlier topics of its name.

    A worker notices a deletion some seconds late, so the last of these may be in the next topic.
    """
    records_of_name: int
    """The same, with the later topics of its name."""


class AppOutputs:
    """Follows the app's drift changelog, which tells its topics, its start and its take-over.

    The outputs of the apps whose books it has inherited count as its own.
    """

    def __init__(self, settings: Settings, log: KafkaLog) -> None:
        self._settings = settings
        self._log = log
        self.totals = Totals()
        self._read_to: dict[Place, int] = {}
        self._existing: set[str] = set()
        self._used: dict[str, Mapping[str, int]] = {}

    @property
    def app_ids(self) -> list[str]:
        return apps_of_books(self.totals, self._settings.app_id)

    def offset_ranges(self) -> list[OffsetRange]:
        """Give them as they stand now."""
        log, names, totals = self._log, self._settings.topics, self.totals
        if not self._read_to:
            self._follow()
        self._used = {role: topics_used(totals, role) for role in ROLES}
        roles = {getattr(names, role): role for role in ROLES} | output_topics(totals)
        with connect.admin(self._settings) as client:
            facts = topics.describe(client, roles)
        self._existing = {topic_id_of(name, found.id) for name, found in facts.items()}
        places = [(name, n) for name, found in facts.items() for n in range(found.partitions)]
        # The ends come first. If any record before them is a successor's, the totals then say so.
        ends = log.run(log.reader.stable_offsets(places))
        self._follow()
        if not totals.progress:  # where a new app begins may not be recorded yet
            return []
        floors, ranges = book_floors(totals), []
        for (name, number), end in ends.items():
            topic_id = topic_id_of(name, facts[name].id)
            own = floors.get(f"{topic_id}/{number}", 0), own_end(totals, topic_id, number, end)
            ranges.append(
                OffsetRange(roles[name], (name, number), Position(topic_id, number), *own)
            )
        return ranges

    def deleted_topics(self) -> Iterator[DeletedTopic]:
        """Give those that were gone at the last call of `offset_ranges`."""
        for role, used in self._used.items():
            by_name: Counter[str] = Counter()
            for topic_id, count in used.items():
                by_name[name := topic_name(topic_id)] += count
                if by_name[name] and topic_id not in self._existing:
                    latest = topics_used(self.totals, role)
                    of_name = sum(latest[own] for own in latest if topic_name(own) == name)
                    yield DeletedTopic(role, topic_id, by_name[name], of_name)

    def _follow(self) -> None:
        log, drift = self._log, self._settings.topics.drift
        if not self._read_to:
            count = topics.existing(self._settings, drift)[drift].partitions
            self._read_to = log.run(log.reader.start_offsets([(drift, n) for n in range(count)]))
        ends = log.run(log.reader.stable_offsets(self._read_to))
        for place, position in self._read_to.items():
            if position < ends[place]:
                self._read_to[place] = catch_up(self.totals, log, place, position, log.stable_end)
