"""Copying an app's outputs into the archive, exactly once.

Rows and the offset after them go into one SQL transaction, which first checks that the offset is
still the one that was read from. So a crash, a lost answer or a second archiver adds nothing twice.
"""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain

from halfcent.archive import deletions
from halfcent.archive.database import Archive, Gap, Step
from halfcent.archive.opening import open_archive
from halfcent.archive.outputs import AppOutputs, DeletedTopic, OffsetRange
from halfcent.archive.rows import rejected_row, settled_row
from halfcent.archive.status import ArchiverStatus
from halfcent.archive.sums import sum_rows
from halfcent.client.log import KafkaLog, open_log
from halfcent.decoding.decoder import Decoder
from halfcent.errors import StateError, UnreachableError
from halfcent.records.envelope import Record, app_of, identity_in, split_dead_letter
from halfcent.reports.outputs import REJECTED, SETTLED
from halfcent.settings.model import Settings
from halfcent.wire.reader import OutOfRangeError

log = logging.getLogger(__name__)

# Ids are random, so each commit writes much of their index again. Large steps make few commits.
_STEP_RECORDS = 60_000
_STEP_BYTES = 48 * 1024 * 1024
_IDLE_SECONDS = 0.5
_PATIENCE_SECONDS = 30  # with --until-end, for a database or a broker that is away


def archive(settings: Settings, until_end: bool, status: ArchiverStatus) -> None:
    """Without `until_end` it never returns. It waits only for faults that may pass."""
    with open_log(settings) as kafka:
        copier, ranges = _Copier(settings, kafka, status), None
        outputs, failing_since = AppOutputs(settings, kafka), None
        while True:
            try:
                with open_archive(settings, may_create=True) as database:
                    while True:
                        status.active_at = began_at = time.monotonic()
                        ranges = ranges if until_end and ranges else outputs.offset_ranges()
                        own = database.of_apps(outputs.app_ids)
                        copier.note_deleted(own, outputs.deleted_topics(), ranges)
                        is_done, failing_since = not copier.copy(own, ranges), None
                        status.complete_at = began_at
                        if is_done and until_end:
                            return
                        time.sleep(_IDLE_SECONDS if is_done else 0)
            except OutOfRangeError:
                continue  # retention took records as they were read, and the next pass says so
            except UnreachableError as error:
                status.problem, status.active_at = str(error), time.monotonic()
                if failing_since is None:
                    failing_since = time.monotonic()
                    log.warning("Waiting: %s", error)
                if until_end and time.monotonic() - failing_since > _PATIENCE_SECONDS:
                    raise
                time.sleep(1)


class _Copier:
    def __init__(self, settings: Settings, kafka: KafkaLog, status: ArchiverStatus) -> None:
        self._settings = settings
        self._kafka = kafka
        self._status = status
        self._decoder = Decoder(settings.rulebook)
        self._has_met_stranger = False
        self._judged: set[tuple[str, int]] = set()
        """Each deleted topic's id, with how many records it was then known to have had."""

    def note_deleted(
        self, database: Archive, topics: Iterable[DeletedTopic], ranges: Sequence[OffsetRange]
    ) -> None:
        def count_unread(name: str) -> int:
            positions = database.positions()
            return sum(
                len(step.settled) + len(step.rejected)
                for span in ranges
                if span.place[0] == name
                for step in self._steps(span, span.unread(positions).start, database.app_ids)
            )

        for topic in topics:
            if (topic.topic_id, topic.records) not in self._judged:
                if step := deletions.step_for(topic, database, count_unread):
                    self._store(database, step)
                self._judged.add((topic.topic_id, topic.records))

    def copy(self, database: Archive, ranges: Sequence[OffsetRange]) -> bool:
        """Tells whether there was anything to copy."""
        positions, status, steps = database.positions(), self._status, []
        status.lag_offsets = sum(len(span.unread(positions)) for span in ranges)
        status.gaps, status.problem = len(database.gaps()), None
        for span in ranges:
            start = span.unread(positions).start
            if start > span.end and start > self._kafka.end(span.place):
                raise StateError(
                    f"{span.name} ends before offset {start}, which the archive has read, so "
                    "Kafka has lost records. Archive into a new database."
                )
            if start < span.end:
                steps.append(self._steps(span, start, database.app_ids))
        self._store_all(database, chain(*steps))
        return bool(steps)

    def _store_all(self, database: Archive, steps: Iterator[Step]) -> None:
        """The database stores one step while the next is read. It ends if a rival was first."""
        with ThreadPoolExecutor(1) as writer:
            storing: Future[bool] | None = None
            for step in steps:
                sums = sum_rows(step.settled, self._settings.archive_sums)
                if storing and not storing.result():
                    return
                storing = writer.submit(self._store, database, step._replace(sums=sums))
            if storing:
                storing.result()

    def _store(self, database: Archive, step: Step) -> bool:
        if not database.take(step, self._settings.archive_sums):
            return False
        status = self._status
        status.added.update({SETTLED: len(step.settled), REJECTED: len(step.rejected)})
        status.lag_offsets = max(status.lag_offsets - (step.end - step.start), 0)
        status.new_gaps, status.active_at = status.new_gaps + len(step.gaps), time.monotonic()
        for gap in step.gaps:
            log.error("ARCHIVE GAP: %s", gap.describe())
        return True

    def _steps(self, span: OffsetRange, start: int, app_ids: Sequence[str]) -> Iterator[Step]:
        name, oldest = span.name, min(self._kafka.start(span.place), span.end)
        if start < oldest:
            yield Step(span.position, start, oldest, [], [], [Gap(name, start, oldest - 1)])
            start = oldest
        step, size, reached = Step(span.position, start, start, [], [], []), 0, start
        for chunk in self._kafka.read(span.place, start, span.end):
            if chunk.lost:
                step.gaps.append(Gap(name, reached, chunk.next_offset - 1))
            self._add(step, span, chunk.records, app_ids)
            size += sum(len(record.value or b"") for record in chunk.records)
            reached = chunk.next_offset
            is_full = len(step.settled) + len(step.rejected) >= _STEP_RECORDS or size >= _STEP_BYTES
            if is_full or reached >= span.end:
                yield step._replace(end=reached)
                step, size = Step(span.position, reached, reached, [], [], []), 0

    def _add(
        self, step: Step, span: OffsetRange, records: Sequence[Record], app_ids: Sequence[str]
    ) -> None:
        """Other apps may share an output topic. What names no app is judged by its input."""
        first_app, name = app_ids[0], span.name
        topics = self._settings.of_app(first_app).topics
        prefix = f"{topics.input}/"
        for record in records:
            if span.role == REJECTED:
                headers, error = split_dead_letter(record.headers)
                is_of_input = error.get("topic") in (topics.input, topics.forward)
                if (app_id := error.get("app", first_app if is_of_input else "")) in app_ids:
                    identity = identity_in(error) or self._decoder.identify(record.value, headers)
                    step.rejected.append(rejected_row(app_id, name, record, identity))
            elif (app_id := app_of(record) or first_app) not in app_ids:
                continue
            elif row := settled_row(app_id, name, record):
                if row.source.startswith(prefix):
                    step.settled.append(row)
            elif not self._has_met_stranger:
                self._has_met_stranger = True
                log.warning(
                    "%s/%d is no settled event. Such records are left out", name, record.offset
                )
