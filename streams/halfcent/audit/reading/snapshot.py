"""An app as it stood at one moment, while traffic goes on."""

import sqlite3
from collections.abc import Callable, Iterator
from typing import NamedTuple

from halfcent.audit.reading.database import Standing, key_of, position_of
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.recompute.arithmetic import units
from halfcent.audit.report import Report
from halfcent.client.log import Log, places_of
from halfcent.client.read import catch_up
from halfcent.decoding.setup import schema_reader
from halfcent.errors import HalfcentError
from halfcent.money.amounts import plain
from halfcent.records.envelope import Chunk
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.carries import read_carry_row
from halfcent.state.charges import CHARGE, DUE, commit_of
from halfcent.state.rows import split_key
from halfcent.state.stored import FORWARD, INPUT, origin_of
from halfcent.wire.reader import Place

OnProgress = Callable[[int, int], None]
"""Called with the offsets read, and the offsets to read."""

CLOCK_SKEW_MS = 60_000
"""How far the clocks of workers and brokers may differ."""


class ReadPosition(NamedTuple):
    """Which of the app's partitions reads a record, from which origin, and at which offset."""

    partition: int
    origin: str
    offset: int


class Snapshot:
    """The tables are read first. The offsets that they have reached are called the cut.

    Every input before the cut must have exactly one outcome.
    """

    def __init__(
        self,
        settings: Settings,
        log: Log,
        database: sqlite3.Connection,
        since_ms: int | None,
        on_progress: OnProgress,
    ) -> None:
        self.settings = settings
        self.topics = settings.topics
        self.log = log
        self.database = database
        self.since_ms = since_ms
        self.report = Report()
        self.schemas = schema_reader(settings)
        self.expired: set[str] = set()
        """The topics that have lost records which the audit would have read."""
        self.totals = Totals(keeps_checkpoints=True)
        self._on_progress = on_progress
        self._read = self._to_read = 0
        self._drift_positions: dict[Place, int] = {}
        places = places_of(log, self.topics.drift)
        self.partition_count = len(places)
        for _, number in places:
            self._read_tables(number)
        self.partitions = {
            n: AuditedPartition(n, self.totals, since_ms, self.schemas)
            for n in sorted(self.totals.progress)
        }
        self._check_input_topic()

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
            first, has_expired = (
                max(first, found),
                has_expired and found == self.log.offset_at(place, 0),
            )
        return first, has_expired

    def expect(self, offsets: int) -> None:
        self._to_read += max(offsets, 0)

    def read(self, place: Place, start: int, end: int) -> Iterator[Chunk]:
        for chunk in self.log.read(place, start, end):
            yield chunk
            self._read, start = self._read + chunk.next_offset - start, chunk.next_offset
            self._on_progress(self._read, max(self._to_read, self._read))

    def key_of(self, source: str) -> int | None:
        """Give None for a source that is not this app's."""
        try:
            topic, partition, offset = source.split("/")
            key = key_of(int(partition), int(offset), topic == self.topics.forward)
        except ValueError:
            return None
        return key if key is not None and self.source_of(key) == source else None

    def source_of(self, key: int) -> str:
        partition, offset = position_of(key)
        return f"{self.topics.forward if key < 0 else self.topics.input}/{partition}/{offset}"

    def reader_of(self, key: int) -> ReadPosition:
        """Give where an input is first read, before any forward."""
        partition, offset = position_of(key)
        number, origin = (
            (partition, FORWARD) if key < 0 else origin_of(partition, self.partition_count)
        )
        return ReadPosition(number, origin, offset)

    def sources(self, number: int) -> dict[str, Place]:
        inputs = len(places_of(self.log, self.topics.input))
        return self.topics.sources(number, self.partition_count, inputs)

    def standing_without_cause(self, key: int) -> Standing:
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

    def read_on(self) -> Totals:
        """Bring the totals up to now. The partitions keep their cuts."""
        for _, number in places_of(self.log, self.topics.drift):
            self._read_drift(number)
        return self.totals

    def _read_tables(self, number: int) -> None:
        # The carries are read before the drift table, and again after it. The second read covers
        # only rows too recent to be compacted, so it finds the value that each had at the cut.
        place = self.topics.carry, number
        middle = self.log.end(place)
        self._read_carries(place, self.log.start(place), middle, None)
        self._read_drift(number)
        if progress := self.totals.progress.get(number):
            self._read_carries(place, middle, self.log.end(place), progress.commit)

    def _read_drift(self, number: int) -> None:
        place = self.topics.drift, number
        start = self._drift_positions.get(place) or self.log.start(place)
        self._drift_positions[place] = catch_up(self.totals, self.log, place, start, self.log.end)

    def _read_carries(self, place: Place, start: int, end: int, commit_max: int | None) -> None:
        for chunk in self.log.read(place, start, end):
            rows, charges = [], []
            for record in chunk.records:
                (number, name), value = split_key(record.key or b""), record.value
                kind = name.partition("/")[0]
                if kind == CHARGE:
                    # A deletion does not tell its commit, so a late one is taken as after the cut.
                    if commit_max is None or (value and commit_of(value) <= commit_max):
                        charges.append((number, name, value))
                elif kind != DUE:
                    total, commit = read_carry_row(value or b"0 0")
                    if commit_max is None or commit <= commit_max:
                        rows.append((number, name, str(units(plain(total)))))
            self.database.executemany("REPLACE INTO charge_rows VALUES (?, ?, ?)", charges)
            self.database.executemany("REPLACE INTO carries VALUES (?, ?, ?, '0')", rows)

    def _check_input_topic(self) -> None:
        for partition in self.partitions.values():
            name = partition.cut.topic_ids[INPUT].partition(":")[0]
            if name != self.topics.input:
                raise HalfcentError(
                    f"app {self.settings.app_id} settles {name}, not {self.topics.input}; "
                    "check --topic and --app-id"
                )
