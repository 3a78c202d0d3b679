"""The topics as they stood at one moment, while traffic goes on."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from functools import cached_property

from halfcent.client.topics import TopicFacts
from halfcent.records.envelope import Record
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import INPUT
from halfcent.wire.reader import Place, Reader

OnProgress = Callable[[int, int], None]
"""Called with the offsets read, and the offsets to read."""


class Snapshot:
    """The tables are read first. Their offsets are the cut: all before it must be accounted for."""

    def __init__(
        self,
        settings: Settings,
        facts: Mapping[str, TopicFacts],
        reader: Reader,
        on_progress: OnProgress,
    ) -> None:
        self.topics = settings.topics
        self.facts = facts
        self._reader = reader
        self._on_progress = on_progress
        self.totals = Totals()
        self.starts: dict[Place, int] = {}
        self._ends: dict[Place, int] = {}
        self._read = 0

    @cached_property
    def expired(self) -> set[str]:
        """The topics that have lost records to retention."""
        return {topic for (topic, _), start in self.starts.items() if start > 0}

    def places(self, topic: str) -> list[Place]:
        return [(topic, number) for number in range(self.facts[topic].partitions)]

    async def take(self) -> None:
        self.totals = await self.read_totals()
        # Effects before causes: whatever led to an event that is read is then read too.
        topics = self.topics
        for topic in (topics.settled, topics.rejected, topics.forward, topics.carry):
            self._ends |= await self._reader.end_offsets(self.places(topic))
        self._ends |= {place: self.cut(INPUT, place[1]) for place in self.places(topics.input)}
        self.starts = await self._reader.start_offsets(self._ends)

    def cut(self, origin: str, partition: int, totals: Totals | None = None) -> int:
        progress = (totals or self.totals).progress.get(partition)
        return progress.offsets[origin] if progress else 0

    async def read_totals(self) -> Totals:
        totals = Totals()
        places = self.places(self.topics.drift)
        starts, ends = (
            await self._reader.start_offsets(places),
            await self._reader.end_offsets(places),
        )
        for place in places:
            async for chunk in self._reader.read(place, starts[place], ends[place]):
                for record in chunk.records:
                    totals.feed(record.key or b"", record.value)
        return totals

    async def read(self, place: Place) -> AsyncIterator[Sequence[Record]]:
        position, end = self.starts[place], self._ends[place]
        total = sum(max(self._ends[other] - self.starts[other], 0) for other in self._ends)
        async for chunk in self._reader.read(place, position, end):
            yield [record for record in chunk.records if record.offset < end]
            reached = min(chunk.next_offset, end)
            self._read, position = self._read + reached - position, reached
            self._on_progress(self._read, total)
