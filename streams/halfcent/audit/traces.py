"""What was written about each source other than in its own partition, or after the cut."""

from collections import defaultdict
from typing import NamedTuple

from halfcent.audit.report import Report
from halfcent.audit.snapshot import Snapshot
from halfcent.records.envelope import Record, split_dead_letter, unwrap_forward
from halfcent.state.stored import FORWARD, INPUT


class Forward(NamedTuple):
    partition: int
    offset: int
    record: Record


class Traces:
    def __init__(self, snapshot: Snapshot, report: Report) -> None:
        self._snapshot = snapshot
        self._topics = snapshot.topics
        self._report = report
        self.letters: dict[str, tuple[str, int | None]] = {}  # code and value's hash, by source
        self.forwards: dict[str, Forward] = {}
        self.forwards_without_input: set[str] = set()
        self.beyond_cut: dict[str, str | None] = {}  # events with no input so far: id by source

    async def read(self) -> None:
        await self._read_dead_letters()
        await self._read_forwards()

    async def check_beyond_cut(self) -> None:
        """An outcome with no input before the cut must have been committed since, or is forged."""
        snapshot, totals = self._snapshot, await self._snapshot.read_totals()
        for source in sorted(self.forwards_without_input):
            partition, offset = self._position(source)
            is_expired = 0 <= offset < snapshot.starts.get((self._topics.input, partition), 0)
            is_new = (
                snapshot.cut(INPUT, partition) <= offset < snapshot.cut(INPUT, partition, totals)
            )
            if not (is_expired or is_new):
                self._report.differ("forged", "it is a forward of no input", source=source)
        letters = {source: None for source in self.letters if not self.has_expired(source)}
        for source, identifier in (letters | self.beyond_cut).items():
            origin, (partition, offset) = INPUT, self._position(source)
            if source in self.forwards:
                origin, (partition, offset, _) = FORWARD, self.forwards[source]
            if (
                not snapshot.cut(origin, partition)
                <= offset
                < snapshot.cut(origin, partition, totals)
            ):
                self._report.differ("forged", "no input accounts for it", identifier, source)

    async def _read_dead_letters(self) -> None:
        for place in self._snapshot.places(self._topics.rejected):
            async for records in self._snapshot.read(place):
                for record in records:
                    error = defaultdict(str, split_dead_letter(record.headers)[1])
                    if error["topic"] not in (self._topics.input, self._topics.forward):
                        continue  # another app's
                    source = f"{error['topic']}/{error['partition']}/{error['offset']}"
                    if source in self.letters:
                        self._report.differ("doubled", "it was rejected twice", source=source)
                    value = None if "truncated" in error else hash(record.value)
                    self.letters[source] = error["code"], value

    async def _read_forwards(self) -> None:
        for topic, partition in self._snapshot.places(self._topics.forward):
            async for records in self._snapshot.read((topic, partition)):
                for record in records:
                    published = unwrap_forward(record)
                    source = f"{topic}/{partition}/{record.offset}"
                    if published is not None:
                        source = f"{self._topics.input}/{published.partition}/{published.offset}"
                        self.forwards_without_input.add(source)
                    if source in self.forwards:
                        self._report.differ("doubled", "it was forwarded twice", source=source)
                    self.forwards[source] = Forward(partition, record.offset, published or record)

    def _position(self, source: str) -> tuple[int, int]:
        try:
            topic, partition, offset = source.split("/")
            return (int(partition), int(offset)) if topic == self._topics.input else (-1, -1)
        except ValueError:
            return -1, -1

    def has_expired(self, source: str) -> bool:
        """Whether the record that the worker read for this source may be gone."""
        if source in self.forwards:
            return False
        partition, offset = self._position(source)
        is_before_cut = 0 <= offset < self._snapshot.cut(INPUT, partition)
        return is_before_cut and (
            offset < self._snapshot.starts[self._topics.input, partition]
            or self._topics.forward in self._snapshot.expired
        )
