"""Topics as plain functions, for the commands that read much and wait for nothing else."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from halfcent.client import connect, topics
from halfcent.client.topics import TopicFacts
from halfcent.records.envelope import Chunk
from halfcent.settings.model import Settings
from halfcent.wire.reader import Place, Reader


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
