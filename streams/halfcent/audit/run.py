"""An audit from beginning to end."""

import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from halfcent.audit.crew import Crew, OnProgress, OpenLog, Progress
from halfcent.audit.in_order import check_events_before_gap, check_partition
from halfcent.audit.matching.inputs_without_event import (
    InputsWithoutEvent,
    check_input_before_start,
)
from halfcent.audit.matching.settled_twice import check_settled_twice
from halfcent.audit.not_checked import describe_not_checked
from halfcent.audit.processes import database_and_helpers, usable_cpus
from halfcent.audit.reading.dead_letters import read_dead_letters
from halfcent.audit.reading.inputs import count_input_offsets, forward_spans, read_causes
from halfcent.audit.reading.output_topics import OutputTopics, Span
from halfcent.audit.reading.settled_events import choose_events, read_events
from halfcent.audit.reading.snapshot import NO_INPUT, Outline, ReadPosition, Snapshot
from halfcent.audit.reading.stored_tables import StoredTables
from halfcent.audit.report import Report
from halfcent.client import topics
from halfcent.client.log import Log, open_log, places_of
from halfcent.errors import HalfcentError
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.reader import OutOfRangeError

_PROCESSES_MAX = 4
_INPUTS_WORTH_A_PROCESS = 25_000
_TRIES = 3
# The forward's columns are filled only for an input that has both a forward and an outcome.
_LATER = """
SELECT l.key, l.id, c.partition, c.origin, c.offset FROM later l LEFT JOIN causes c
ON c.key = l.key AND (l.id IS NOT NULL OR l.key IN (SELECT key FROM letters))
"""


def audit(
    settings: Settings, since_ms: int | None, on_progress: OnProgress, processes: int | None = None
) -> Report:
    """By default, the number of processes goes by the CPUs and by the size of the input."""
    names = settings.topics
    topics.existing(settings, names.input, names.forward, *names.changelogs)
    with open_log(settings) as log:
        helpers = (processes or _processes_for(log, names.input, since_ms)) - 1
        helper_logs = [partial(open_log, settings)] * helpers
        attempt = partial(audit_log, settings, log, since_ms, on_progress, helper_logs)
        for _ in range(_TRIES - 1):
            with suppress(OutOfRangeError):  # retention took records just before they were read
                return attempt()
        return attempt()


def _processes_for(log: Log, topic: str, since_ms: int | None) -> int:
    places = places_of(log, topic)
    starts = [log.offset_at(place, since_ms) if since_ms else log.start(place) for place in places]
    inputs = sum(map(log.end, places)) - sum(starts)
    # Reading takes two processes, and recomputing one for each partition.
    useful = min(max(len(places), 2), inputs // _INPUTS_WORTH_A_PROCESS)
    return max(min(useful, usable_cpus(), _PROCESSES_MAX), 1)


def audit_log(
    settings: Settings,
    log: Log,
    since_ms: int | None,
    on_progress: OnProgress,
    helper_logs: Sequence[OpenLog] = (),
) -> Report:
    """A process helps for each of `helper_logs`, and calls it to open the same log."""
    try:
        with database_and_helpers(len(helper_logs)) as (database, helpers):
            crew, progress = Crew(helpers, helper_logs), Progress(on_progress)
            tables = StoredTables(settings, log, database)
            outline = Outline(settings, since_ms, tables.totals, tables.partition_count, {})
            snapshot = Snapshot(outline, log, database, progress.advance)
            letters_lost_until_ms = _read(snapshot, crew, progress)
            _check(snapshot, crew, letters_lost_until_ms)
            _check_later(snapshot, tables.read_on())
            return snapshot.report
    except sqlite3.OperationalError as error:
        raise HalfcentError(
            f"the audit cannot keep its temporary file ({error}). Set SQLITE_TMPDIR to a "
            "directory with room for the records that it reads, or use --since."
        ) from error


def _read(snapshot: Snapshot, crew: Crew, progress: Progress) -> int:
    """Gives the time after which no dead letter has expired."""
    # The outputs' end offsets are fixed before the inputs', so every outcome's input is read.
    window_ms = min(
        (partition.window_start_ms() for partition in snapshot.partitions.values()), default=0
    )
    settled = OutputTopics(snapshot, "settled", window_ms)
    rejected = OutputTopics(snapshot, "rejected", snapshot.begin_ms)
    forwards = forward_spans(snapshot)
    progress.to_read = max(count_input_offsets(snapshot), 0)
    for span in (*settled.inherited_spans, *settled.spans, *rejected.spans, *forwards):
        progress.to_read += max(span.end - span.start, 0)
    letters_lost_until_ms, _ = crew.run(
        snapshot, [partial(_read_inputs, forwards, rejected), partial(read_events, output=settled)]
    )
    choose_events(snapshot, settled)
    return int(letters_lost_until_ms)


def _read_inputs(forwards: Sequence[Span], rejected: OutputTopics, snapshot: Snapshot) -> int:
    read_causes(snapshot, forwards)
    return read_dead_letters(snapshot, rejected)


def _check(snapshot: Snapshot, crew: Crew, letters_lost_until_ms: int) -> None:
    partitions = [partial(check_partition, number=number) for number in snapshot.partitions]
    crew.run(snapshot, [*partitions, check_events_before_gap, check_settled_twice])
    InputsWithoutEvent(snapshot, letters_lost_until_ms).check()
    check_input_before_start(snapshot)
    describe_not_checked(snapshot)


def _check_later(snapshot: Snapshot, now: Totals) -> None:
    """What has no input before the cut must have been committed since, or is forged."""

    def is_committed(position: ReadPosition) -> bool:
        row = now.progress.get(position.partition)
        return row is not None and position.offset < row.offsets.get(position.origin, 0)

    for key, identifier, number, origin, offset in snapshot.database.execute(_LATER):
        positions = [snapshot.reader_of(key)]
        if number is not None:
            positions.append(ReadPosition(number, origin, offset))
        if not all(map(is_committed, positions)):
            snapshot.differ("forged", NO_INPUT, key, identifier)
