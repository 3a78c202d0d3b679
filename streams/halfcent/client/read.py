"""Reading committed records from every partition of a topic."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition

from halfcent.client import connect, topics
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings

_SILENCE_SECONDS_MAX = 10


def read_topic(
    settings: Settings,
    topic: str,
    *,
    from_beginning: bool = True,
    until_end: bool = True,
) -> Iterator[list[Any]]:
    """Yield records a poll at a time. An empty list means that all so far has been read.

    The end is where the topic's committed records ended at the start of the call.
    """
    count = topics.existing(settings, topic)[topic].partitions
    places = [TopicPartition(topic, partition) for partition in range(count)]
    with connect.consumer(settings) as consumer:
        consumer.assign(places)
        ends = consumer.end_offsets(places)
        firsts = consumer.beginning_offsets(places) if from_beginning else ends
        for place in places:
            consumer.seek(place, firsts[place])
        heard_at = time.monotonic()
        while True:
            is_at_end = all(consumer.position(place) >= ends[place] for place in places)
            if is_at_end and until_end:
                return
            polled = consumer.poll(timeout_ms=250)
            records = [
                record
                for place, fetched in polled.items()
                for record in fetched
                if not until_end or record.offset < ends[place]
            ]
            if records or is_at_end:
                yield records
            if polled:
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > _SILENCE_SECONDS_MAX:
                # A quiet topic and a lost broker look alike. Asking tells them apart.
                consumer.end_offsets(places, connect.REQUEST_TIMEOUT_MS)
                heard_at = time.monotonic()


def read_totals(settings: Settings) -> Totals:
    totals = Totals()
    for records in read_topic(settings, settings.topics.drift):
        for record in records:
            totals.feed(record.key, record.value)
    return totals


def watch_totals(settings: Settings, interval_seconds: float) -> Iterator[Totals]:
    """Yield the totals as they stand, again and again."""
    totals = Totals()
    due = time.monotonic() + interval_seconds
    for records in read_topic(settings, settings.topics.drift, until_end=False):
        for record in records:
            totals.feed(record.key, record.value)
        if time.monotonic() >= due:
            yield totals
            due = time.monotonic() + interval_seconds
