"""Telling whether a deleted topic held records that the archive can no longer get."""

from collections.abc import Callable

from halfcent.archive.database import WHOLE_TOPIC, Archive, Gap, Position, Step
from halfcent.archive.outputs import DeletedTopic
from halfcent.records.topic_id import topic_name


def step_for(
    topic: DeletedTopic, database: Archive, count_unread: Callable[[str], int]
) -> Step | None:
    """Give what to store about the topic, if there is anything new. It has a gap for a new loss.

    A deleted topic's position is one more than the records missing from topics of its name.
    `count_unread` counts those that the present topic of a name still has for the archive.
    """
    name, positions = topic_name(topic.topic_id), database.positions()
    archived = database.count_from(topic.role, name)
    missing = topic.records - archived
    if missing > 0:
        missing = min(missing, topic.records_of_name - archived - count_unread(name))
    known = [
        offset - 1
        for (topic_id, partition), offset in positions.items()
        if partition == WHOLE_TOPIC and topic_name(topic_id) == name
    ]
    gaps = [Gap(name, WHOLE_TOPIC, WHOLE_TOPIC)] if missing > max(known, default=0) else []
    position = Position(topic.topic_id, WHOLE_TOPIC)
    start, end = positions.get(position, 0), max(missing, 0) + 1
    return Step(position, start, end, [], [], gaps) if start < end else None
