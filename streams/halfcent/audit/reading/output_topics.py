"""Finding the topics that an app's events and dead letters went to, which it may have changed."""

from typing import NamedTuple

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.client.log import Log, places_of
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.reports.outputs import SETTLED, book_floors, own_end, own_floors, shadow_topics
from halfcent.wire.reader import Place

NEVER_MS = 2**62


class Span(NamedTuple):
    place: Place
    start: int
    end: int
    has_expired: bool


class Use(NamedTuple):
    """A partition wrote to a topic until some time."""

    topic: str
    until_ms: int
    was_replaced: bool
    """Whether the topic has been deleted, or deleted and made again."""


class OutputTopics:
    """The settled or the rejected topics. Their ends are fixed when this is made."""

    def __init__(self, snapshot: Snapshot, role: str, from_ms: int) -> None:
        self._role = role
        self._floors = own_floors(snapshot.totals)
        self.uses = {
            number: self._uses_of(snapshot, partition)
            for number, partition in snapshot.partitions.items()
        }
        log, totals = snapshot.log, snapshot.totals
        earlier_floors = book_floors(totals)
        self.spans = []
        self.inherited_spans = []
        """Those of the apps whose books this one has."""
        self.shadows = shadow_topics(totals) if role == SETTLED else []
        used = (use.topic for uses in self.uses.values() for use in uses)
        for topic in dict.fromkeys([*used, *self.shadows]):
            topic_id = _id_of(log, topic)
            for place, own in self._own_offsets(snapshot, topic_id).items():
                floor = own.start
                start, has_expired = snapshot.first_offset(place, from_ms, floor)
                self.spans.append(Span(place, start, own.stop, has_expired))
                if (earlier_floor := earlier_floors.get(f"{topic_id}/{place[1]}", 0)) < floor:
                    start, has_expired = snapshot.first_offset(place, from_ms, earlier_floor)
                    self.inherited_spans.append(Span(place, start, floor, has_expired))

    def _uses_of(self, snapshot: Snapshot, partition: AuditedPartition) -> list[Use]:
        log, terms = snapshot.log, partition.own_terms
        uses = [(partition.cut.topic_ids[self._role], 0)]
        for stored in terms:
            if stored.outputs and stored.outputs[self._role] != uses[-1][0]:
                uses.append((stored.outputs[self._role], stored.since_ms))
        ends = [since_ms for _, since_ms in uses[1:]] + [NEVER_MS]
        found = []
        for (topic_id, _), until_ms in zip(uses, ends, strict=True):
            topic = topic_name(topic_id)
            found.append(Use(topic, until_ms, _id_of(log, topic) != topic_id))
        named: str = getattr(snapshot.topics, self._role)
        is_unknown = all(use.topic != named for use in found)
        if is_unknown and any(self._own_offsets(snapshot, _id_of(log, named)).values()):
            # No worker has recorded the configured topic, so it is audited as a copy of the last.
            # Format 1 recorded only the first topic, so there it is taken as the next one.
            found[len(found) - bool(terms[-1].outputs) :] = [Use(named, NEVER_MS, False)]
        elif is_unknown:
            note = f"{named} has no record of this app, so {found[-1].topic} was read."
            if note not in snapshot.report.notes:
                snapshot.report.notes.append(note)
        return found

    def _own_offsets(self, snapshot: Snapshot, topic_id: str) -> dict[Place, range]:
        """Leave out what earlier apps and a successor have written to the topic."""
        return {
            place: range(
                self._floors.get(f"{topic_id}/{place[1]}", 0),
                own_end(snapshot.totals, topic_id, place[1], snapshot.log.end(place)),
            )
            for place in places_of(snapshot.log, topic_name(topic_id))
        }


def _id_of(log: Log, topic: str) -> str:
    return topic_id_of(topic, facts.id if (facts := log.facts(topic)) else "")
