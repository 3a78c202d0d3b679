"""An app as it stood at one moment, while traffic goes on."""

import re
import sqlite3
from collections.abc import Callable, Iterator
from typing import NamedTuple

from halfcent.audit.reading.database import Standing, item_of, key_of, position_of
from halfcent.audit.reading.partition import AuditedPartition, Retained
from halfcent.audit.report import Report
from halfcent.client.log import Log
from halfcent.decoding.decoder import schema_reader
from halfcent.records.envelope import Chunk
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import FORWARD, origin_of
from halfcent.wire.reader import Place

CLOCK_SKEW_MS = 60_000
"""How far the clocks of workers and brokers may differ."""
NO_INPUT = "no input accounts for it"

_SOURCE = re.compile(
    r"([^/]*)/(0|[1-9][0-9]{0,18})/(0|[1-9][0-9]{0,18})(?:#(0|[1-9][0-9]{0,2}))?"
).fullmatch


class ReadPosition(NamedTuple):
    """Which of the app's partitions reads a record, from which origin, and at which offset."""

    partition: int
    origin: str
    offset: int


class Outline(NamedTuple):
    """All that a process needs to make the same snapshot."""

    settings: Settings
    since_ms: int | None
    totals: Totals
    partition_count: int
    retained: dict[int, Retained]


class Snapshot:
    """The tables are read first. The offsets that they have reached are called the cut.

    Every input before the cut must have exactly one outcome.
    """

    def __init__(
        self,
        outline: Outline,
        log: Log,
        database: sqlite3.Connection,
        on_read: Callable[[int], None],
    ) -> None:
        self.settings, self.since_ms, self.totals, self.partition_count, retained = outline
        self.topics = self.settings.topics
        self.log = log
        self.database = database
        self.on_read = on_read
        """Called with each count of offsets that has been read."""
        self.report = Report()
        self.schemas = schema_reader(self.settings)
        self.expired: set[str] = set()
        """The topics that have lost records which the audit would have read."""
        self.partitions = {
            n: AuditedPartition(n, self.totals, self.since_ms, self.schemas)
            for n in sorted(self.totals.progress)
        }
        self.learn(retained)

    def outline(self) -> Outline:
        return Outline(
            self.settings, self.since_ms, self.totals, self.partition_count, self.retained()
        )

    def retained(self) -> dict[int, Retained]:
        return {number: partition.retained() for number, partition in self.partitions.items()}

    def learn(self, retained: dict[int, Retained]) -> None:
        for number, found in retained.items():
            self.partitions[number].learn(found)

    @property
    def begin_ms(self) -> int:
        """Nothing that is audited was written before this."""
        return min((partition.begin_ms for partition in self.partitions.values()), default=0)

    def first_offset(self, place: Place, time_ms: int, floor: int = 0) -> tuple[int, bool]:
        """Find where to read from for a time, and whether records since then may have expired."""
        start = self.log.start(place)
        first, has_expired = max(start, floor), start > floor
        if time_ms > CLOCK_SKEW_MS:
            found = self.log.offset_at(place, time_ms - CLOCK_SKEW_MS)
            # While an older record is left, none of these has expired.
            has_expired = has_expired and found == self.log.offset_at(place, 0)
            first = max(first, found)
        return first, has_expired

    def read(self, place: Place, start: int, end: int) -> Iterator[Chunk]:
        for chunk in self.log.read(place, start, end):
            yield chunk
            self.on_read(chunk.next_offset - start)
            start = chunk.next_offset

    def key_of(self, source: str) -> int | None:
        """Give None for a source that is not this app's."""
        if not (found := _SOURCE(source)):
            return None
        topic, partition, offset, item = found.groups()
        is_stray = topic == self.topics.forward
        is_own = is_stray or topic == self.topics.input
        return (
            key_of(int(partition), int(offset), is_stray, int(item) if item else None)
            if is_own
            else None
        )

    def source_of(self, key: int) -> str:
        partition, offset = position_of(key)
        source = f"{self.topics.forward if key < 0 else self.topics.input}/{partition}/{offset}"
        return source if (item := item_of(key)) is None else f"{source}#{item}"

    def reader_of(self, key: int) -> ReadPosition:
        """Give where an input is first read, before any forward."""
        partition, offset = position_of(key)
        number, origin = (
            (partition, FORWARD) if key < 0 else origin_of(partition, self.partition_count)
        )
        return ReadPosition(number, origin, offset)

    def is_before_birth(self, key: int) -> bool:
        number, origin, offset = self.reader_of(key)
        partition = self.partitions.get(number)
        return partition is None or offset < partition.birth.offsets.get(origin, 0)

    def was_read(self, key: int) -> bool:
        """Whether the app itself has read an input, and not an app before or after it."""
        return not self.is_before_birth(key) and self._standing_without_cause(key) != Standing.LATER

    def differ(self, kind: str, message: str, key: int, identifier: str | None = None) -> None:
        """Report a difference in what became of one input."""
        self.report.differ(kind, message, identifier, self.source_of(key))

    def judge_without_cause(
        self, key: int, known: int | None, identifier: str | None = None, message: str = NO_INPUT
    ) -> int:
        """Give the standing of an outcome or a forward that has no audited cause.

        `known` is that of its cause, if one was read. One that is forged is reported with
        `message`, and one that is later than the cut is kept for the audit's last step.
        """
        standing = self._standing_without_cause(key) if known is None else known
        if standing == Standing.LATER:
            self.database.execute("REPLACE INTO later VALUES (?, ?)", [key, identifier])
        elif standing == Standing.INVALID:
            self.differ("forged", message, key, identifier)
        return standing

    def _standing_without_cause(self, key: int) -> Standing:
        """Say why the audit read no record for an input that an outcome or a forward names."""
        number, origin, offset = self.reader_of(key)
        partition = self.partitions.get(number)
        if partition is None or offset >= partition.cut.offsets.get(origin, 0):
            return Standing.LATER
        is_gone = (
            partition.birth.offsets.get(origin, 0)
            <= offset
            < partition.retained_from.get(origin, 0)
        )
        return Standing.EARLIER if is_gone else Standing.INVALID
