"""The ranges of offsets in the settled and rejected topics that are one app's."""

from typing import NamedTuple

from halfcent.archive.database import Position
from halfcent.client import connect, topics
from halfcent.client.log import KafkaLog, catch_up
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.reader import Place

SETTLED, REJECTED = ROLES = ("settled", "rejected")


class OffsetRange(NamedTuple):
    role: str
    place: Place
    position: Position
    first: int
    end: int

    @property
    def name(self) -> str:
        return "{}/{}".format(*self.place)


class AppOutputs:
    """Follows the app's drift changelog, which tells its topics, its start and its take-over."""

    def __init__(self, settings: Settings, log: KafkaLog) -> None:
        self._settings = settings
        self._log = log
        self.totals = Totals()
        self._read_to: dict[Place, int] = {}

    def offset_ranges(self) -> list[OffsetRange]:
        """Give them as they stand now."""
        log, names = self._log, self._settings.topics
        if not self._read_to:
            self._follow()
        roles = {getattr(names, role): role for role in ROLES} | self.totals.output_topics()
        with connect.admin(self._settings) as client:
            facts = topics.describe(client, roles)
        places = [(name, n) for name, found in facts.items() for n in range(found.partitions)]
        # The ends come first. If any record before them is a successor's, the totals then say so.
        ends = log.run(log.reader.stable_offsets(places))
        self._follow()
        floors, successor = self.totals.output_starts(), self.totals.successor()
        first_ids = {row.topic_ids[r] for row in self.totals.progress.values() for r in ROLES}
        ranges = []
        for (name, number), end in ends.items():
            topic_id, key = f"{name}:{facts[name].id}", f"{name}/{number}"
            was_replaced = any(i != topic_id and i.startswith(f"{name}:") for i in first_ids)
            if successor:
                end = min(end, successor.outputs.get(key, 0))
            first = 0 if was_replaced else floors.get(key, 0)
            ranges.append(
                OffsetRange(roles[name], (name, number), Position(topic_id, number), first, end)
            )
        return ranges

    def _follow(self) -> None:
        log, drift = self._log, self._settings.topics.drift
        if not self._read_to:
            count = topics.existing(self._settings, drift)[drift].partitions
            self._read_to = log.run(log.reader.start_offsets([(drift, n) for n in range(count)]))
        ends = log.run(log.reader.stable_offsets(self._read_to))
        for place, position in self._read_to.items():
            if position < ends[place]:
                self._read_to[place] = catch_up(self.totals, log, place, position, log.stable_end)
