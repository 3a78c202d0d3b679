"""Reading committed records with plain functions, for commands that wait for nothing else."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from halfcent.client import connect, topics
from halfcent.client.topics import TopicFacts
from halfcent.errors import HalfcentError
from halfcent.records.envelope import Chunk, Record
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.reader import OutOfRangeError, Place, Reader

_WAIT_MS = 250
_GROWTH_SECONDS = 5
_QUICK_PASS_SECONDS = 1
_PASSES_MAX = 5


class Log(Protocol):
    def facts(self, topic: str, /) -> TopicFacts | None: ...
    def start(self, place: Place, /) -> int: ...
    def end(self, place: Place, /) -> int: ...
    def offset_at(self, place: Place, time_ms: int, /) -> int: ...
    def read(self, place: Place, start: int, end: int, /) -> Iterator[Chunk]:
        """Give the committed records from `start` up to `end`."""


class KafkaLog:
    def __init__(self, settings: Settings, runner: asyncio.Runner, reader: Reader) -> None:
        self._settings = settings
        self.run = runner.run
        self.reader = reader
        self._facts: dict[str, TopicFacts | None] = {}

    def facts(self, topic: str) -> TopicFacts | None:
        if topic not in self._facts:
            with connect.admin(self._settings) as client:
                self._facts[topic] = topics.describe(client, [topic]).get(topic)
        return self._facts[topic]

    def start(self, place: Place) -> int:
        return self.run(self.reader.start_offsets([place]))[place]

    def end(self, place: Place) -> int:
        return self.run(self.reader.end_offsets([place]))[place]

    def stable_end(self, place: Place) -> int:
        return self.run(self.reader.stable_offsets([place]))[place]

    def offset_at(self, place: Place, time_ms: int) -> int:
        return self.run(self.reader.offsets_at([place], time_ms))[place]

    def read(self, place: Place, start: int, end: int) -> Iterator[Chunk]:
        while start < end:
            for chunk in self.run(self.reader.fetch(place, start, wait_ms=500)):
                start = chunk.next_offset
                yield chunk.before(end)
                if start >= end:
                    return


@contextmanager
def open_log(settings: Settings) -> Iterator[KafkaLog]:
    async def new_reader() -> Reader:
        return Reader(settings, patience_seconds=8)

    with asyncio.Runner() as runner:
        reader = runner.run(new_reader())
        try:
            yield KafkaLog(settings, runner, reader)
        finally:
            runner.run(reader.__aexit__())


def places_of(log: Log, topic: str) -> list[Place]:
    facts = log.facts(topic)
    return [(topic, number) for number in range(facts.partitions if facts else 0)]


def read_topic(
    settings: Settings, topic: str, *, from_beginning: bool = True, until_end: bool = True
) -> Iterator[Sequence[Record]]:
    """Yield records a fetch at a time. An empty list means that all so far has been read.

    The end is where the topic's committed records ended at the start of the call.
    """
    topics.existing(settings, topic)
    with open_log(settings) as log:
        ends = log.run(log.reader.stable_offsets(places_of(log, topic)))
        positions = log.run(log.reader.start_offsets(ends)) if from_beginning else dict(ends)
        counted_at = time.monotonic()
        while (
            behind := {p: positions[p] for p in ends if positions[p] < ends[p]}
        ) or not until_end:
            if not behind and time.monotonic() - counted_at > _GROWTH_SECONDS:
                counted_at = time.monotonic()
                for number in range(log.run(log.reader.partition_count(topic))):
                    positions.setdefault((topic, number), 0)
            yield from _fetch(log, positions, behind or dict(positions), ends if until_end else {})
            if not behind:
                yield []


def _fetch(
    log: KafkaLog, positions: dict[Place, int], wanted: dict[Place, int], ends: dict[Place, int]
) -> Iterator[Sequence[Record]]:
    try:
        fetched = log.run(log.reader.fetch_many(wanted, _WAIT_MS))
    except OutOfRangeError:
        for (topic, number), end in log.run(log.reader.end_offsets(wanted)).items():
            if end < wanted[topic, number]:
                raise HalfcentError(
                    f"{topic}/{number} now ends before what was read of it, so the topic was "
                    "recreated or truncated; run the command again"
                ) from None
        starts = log.run(log.reader.start_offsets(wanted))
        if all(starts[place] <= position for place, position in wanted.items()):
            raise
        positions |= {place: max(starts[place], at) for place, at in wanted.items()}
        return
    for place, chunks in fetched.items():
        for chunk in chunks:
            if records := chunk.before(ends.get(place, chunk.next_offset)).records:
                yield records
            del positions[place]  # so that it is asked for last, and starves no other
            positions[place] = chunk.next_offset


def catch_up(
    totals: Totals, log: Log, place: Place, position: int, end_of: Callable[[Place], int]
) -> int:
    """Feed a partition of the drift changelog from a position, and give the next one.

    During a long read, compaction may take a row because a later commit replaces it. So this
    reads on until a pass is quick.
    """
    for _ in range(_PASSES_MAX):
        started, end = time.monotonic(), end_of(place)
        for chunk in log.read(place, position, end):
            for record in chunk.records:
                totals.feed(record.key or b"", record.value)
        position = max(position, end)
        if time.monotonic() - started < _QUICK_PASS_SECONDS:
            break
    return position


def read_totals(settings: Settings) -> Totals:
    topics.existing(settings, settings.topics.drift)
    with open_log(settings) as log:
        return totals_in(log, settings.topics.drift)


def totals_in(log: KafkaLog, drift_topic: str, keeps_checkpoints: bool = False) -> Totals:
    """They are empty if there is no such topic."""
    totals = Totals(keeps_checkpoints)
    for place in places_of(log, drift_topic):
        catch_up(totals, log, place, log.start(place), log.stable_end)
    return totals


def watch_totals(settings: Settings, interval_seconds: float) -> Iterator[Totals]:
    """Yield the totals as they stand, again and again."""
    totals = Totals()
    due = time.monotonic() + interval_seconds
    for records in read_topic(settings, settings.topics.drift, until_end=False):
        for record in records:
            totals.feed(record.key or b"", record.value)
        if not records and time.monotonic() >= due:
            yield totals
            due = time.monotonic() + interval_seconds
