"""Finding the topics that an app's events and dead letters went to, which it may have changed."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.client.log import Log, places_of
from halfcent.records.avro import as_json
from halfcent.records.envelope import Record, app_of, source_in, split_dead_letter
from halfcent.records.event import source_of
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
        is_copy = cache(partial(_holds_own_outcome, snapshot, role))
        self.uses = {
            number: self._uses_of(snapshot, partition, is_copy)
            for number, partition in snapshot.partitions.items()
        }
        log, totals = snapshot.log, snapshot.totals
        floors, earlier_floors = own_floors(totals), book_floors(totals)
        self.spans = []
        self.inherited_spans = []
        """Those of the apps whose books this one has."""
        self.shadows = shadow_topics(totals) if role == SETTLED else []
        used = (use.topic for uses in self.uses.values() for use in uses)
        for topic in dict.fromkeys([*used, *self.shadows]):
            topic_id = _id_of(log, topic)
            for place in places_of(log, topic):
                floor = floors.get(name := f"{topic_id}/{place[1]}", 0)
                start, has_expired = snapshot.first_offset(place, from_ms, floor)
                end = own_end(totals, topic_id, place[1], log.end(place))
                self.spans.append(Span(place, start, end, has_expired))
                if (earlier_floor := earlier_floors.get(name, 0)) < floor:
                    start, has_expired = snapshot.first_offset(place, from_ms, earlier_floor)
                    self.inherited_spans.append(Span(place, start, floor, has_expired))

    def _uses_of(
        self, snapshot: Snapshot, partition: AuditedPartition, is_copy: Callable[[str], bool]
    ) -> list[Use]:
        terms = partition.own_terms
        uses = [(partition.cut.topic_ids[self._role], 0)]
        for stored in terms:
            if stored.outputs and stored.outputs[self._role] != uses[-1][0]:
                uses.append((stored.outputs[self._role], stored.since_ms))
        ends = [since_ms for _, since_ms in uses[1:]] + [NEVER_MS]
        found = []
        for (topic_id, _), until_ms in zip(uses, ends, strict=True):
            topic = topic_name(topic_id)
            found.append(Use(topic, until_ms, _id_of(snapshot.log, topic) != topic_id))
        named: str = getattr(snapshot.topics, self._role)
        is_unknown = all(use.topic != named for use in found)
        if is_unknown and is_copy(named):
            # No worker has recorded the configured topic, so it is audited as a copy of the last.
            # Format 1 recorded only the first topic, so there it is taken as the next one.
            found[len(found) - bool(terms[-1].outputs) :] = [Use(named, NEVER_MS, False)]
        elif is_unknown:
            note = f"{named} has no record of this app, so {found[-1].topic} was read."
            if note not in snapshot.report.notes:
                snapshot.report.notes.append(note)
        return found


def _holds_own_outcome(snapshot: Snapshot, role: str, topic: str) -> bool:
    log = snapshot.log
    return any(
        _is_own_outcome(snapshot, role, record)
        for place in places_of(log, topic)
        for chunk in log.read(place, log.start(place), log.end(place))
        for record in chunk.records
    )


def _is_own_outcome(snapshot: Snapshot, role: str, record: Record) -> bool:
    """Releases before 0.4 did not name the app, so the input that it came from is checked too."""
    if role == SETTLED:
        app_id, source = app_of(record), source_of(as_json(record.value))
    else:
        error = split_dead_letter(record.headers)[1]
        app_id, source = error.get("app"), source_in(error)
    key = snapshot.key_of(source)
    return app_id in (None, snapshot.settings.app_id) and key is not None and snapshot.was_read(key)


def _id_of(log: Log, topic: str) -> str:
    return topic_id_of(topic, facts.id if (facts := log.facts(topic)) else "")
