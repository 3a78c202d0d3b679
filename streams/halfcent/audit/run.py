"""An audit from beginning to end."""

import sqlite3
from contextlib import closing, suppress

from halfcent.audit.matching.input_before_start import check_input_before_start
from halfcent.audit.matching.inputs_without_event import InputsWithoutEvent
from halfcent.audit.matching.settled_twice import check_settled_twice
from halfcent.audit.not_checked import describe_not_checked
from halfcent.audit.reading.database import open_database
from halfcent.audit.reading.dead_letters import read_dead_letters
from halfcent.audit.reading.inputs import read_causes
from halfcent.audit.reading.output_topics import OutputTopics
from halfcent.audit.reading.settled_events import read_events
from halfcent.audit.reading.snapshot import OnProgress, ReadPosition, Snapshot
from halfcent.audit.recompute.before_gap import check_events_before_gap
from halfcent.audit.recompute.in_order import check_partition
from halfcent.audit.report import Report
from halfcent.client import topics
from halfcent.client.log import Log, open_log
from halfcent.errors import HalfcentError
from halfcent.settings.model import Settings
from halfcent.wire.reader import OutOfRangeError

_TRIES = 3
# The forward's columns are filled only for an input that has both a forward and an outcome.
_LATER = """
SELECT l.key, l.id, c.partition, c.origin, c.offset FROM later l LEFT JOIN causes c
ON c.key = l.key AND (l.id IS NOT NULL OR l.key IN (SELECT key FROM letters))
"""


def audit(settings: Settings, since_ms: int | None, on_progress: OnProgress) -> Report:
    names = settings.topics
    topics.existing(settings, names.input, names.forward, *names.changelogs)
    with open_log(settings) as log:
        for _ in range(_TRIES - 1):
            with suppress(OutOfRangeError):  # retention took records just before they were read
                return audit_log(settings, log, since_ms, on_progress)
        return audit_log(settings, log, since_ms, on_progress)


def audit_log(
    settings: Settings, log: Log, since_ms: int | None, on_progress: OnProgress
) -> Report:
    try:
        with closing(open_database()) as database:
            return _check(Snapshot(settings, log, database, since_ms, on_progress))
    except sqlite3.OperationalError as error:
        raise HalfcentError(
            f"the audit cannot keep its temporary file ({error}). Set SQLITE_TMPDIR to a "
            "directory with room for the records that it reads, or use --since."
        ) from error


def _check(snapshot: Snapshot) -> Report:
    # The outputs' end offsets are fixed before the inputs', so every outcome's input is read.
    window_ms = min(
        (partition.window_start_ms() for partition in snapshot.partitions.values()), default=0
    )
    settled = OutputTopics(snapshot, "settled", window_ms)
    rejected = OutputTopics(snapshot, "rejected", snapshot.begin_ms)
    read_causes(snapshot)
    letters_lost_until_ms = read_dead_letters(snapshot, rejected)
    read_events(snapshot, settled)
    for partition in snapshot.partitions.values():
        check_partition(snapshot, partition)
    check_events_before_gap(snapshot)
    check_settled_twice(snapshot)
    InputsWithoutEvent(snapshot, letters_lost_until_ms).check()
    check_input_before_start(snapshot)
    describe_not_checked(snapshot)
    _check_later(snapshot)
    return snapshot.report


def _check_later(snapshot: Snapshot) -> None:
    """What has no input before the cut must have been committed since, or is forged."""
    progress = snapshot.read_on().progress

    def is_committed(position: ReadPosition) -> bool:
        row = progress.get(position.partition)
        return row is not None and position.offset < row.offsets.get(position.origin, 0)

    for key, identifier, number, origin, offset in snapshot.database.execute(_LATER):
        positions = [snapshot.reader_of(key)]
        if number is not None:
            positions.append(ReadPosition(number, origin, offset))
        if not all(map(is_committed, positions)):
            source = snapshot.source_of(key)
            snapshot.report.differ("forged", "no input accounts for it", identifier, source)
