"""Sharing an audit's steps among processes. The report is as if one had taken them in order."""

import pickle
import sqlite3
import threading
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from halfcent.audit.processes import Helper
from halfcent.audit.reading.partition import Retained
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.report import Report
from halfcent.client.log import Log

OnProgress = Callable[[int, int], None]
"""Called with the offsets read, and the offsets to read."""
OpenLog = Callable[[], AbstractContextManager[Log]]
Step = Callable[[Snapshot], Any]
"""An audit step for another process. Steps that run together share no written file."""


class Progress:
    """How much of the topics the crew has read, in all of its processes."""

    def __init__(self, on_progress: OnProgress) -> None:
        self._on_progress = on_progress
        self._read = self.to_read = 0
        self._lock = threading.Lock()

    def advance(self, offsets: int) -> None:
        with self._lock:
            self._read += offsets
            self._on_progress(self._read, max(self.to_read, self._read))


class _Outcome(NamedTuple):
    result: Any
    report: Report
    expired: set[str]
    retained: dict[int, Retained]


class Crew:
    """This process, and any helpers."""

    def __init__(self, helpers: Sequence[Helper], helper_logs: Sequence[OpenLog]) -> None:
        self._helpers = helpers
        for helper, open_log in zip(helpers, helper_logs, strict=True):
            helper.send(partial(_serve, open_log))

    def run(self, snapshot: Snapshot, steps: Sequence[Step]) -> list[Any]:
        """Give each step's result, or raise the error of the first that has one.

        The helpers begin with the first steps. After that, whoever is free takes the next.
        """
        snapshot.database.commit()
        helpers = self._helpers[: len(steps) - 1]
        outline = pickle.dumps(snapshot.outline()) if helpers else b""
        waiting = deque(enumerate(steps))
        outcomes: dict[int, _Outcome | Exception] = {}

        def work(perform: Callable[[Step], _Outcome], number: int, step: Step) -> None:
            with suppress(IndexError):  # no step is left
                while True:
                    try:
                        outcomes[number] = perform(step)
                    except Exception as error:
                        outcomes[number] = error
                        waiting.clear()
                    number, step = waiting.popleft()

        def work_through(helper: Helper, number: int, step: Step) -> None:
            helper.send(outline)
            work(partial(_delegate, helper, snapshot), number, step)

        threads = [
            threading.Thread(target=work_through, args=(helper, *waiting.popleft()), daemon=True)
            for helper in helpers
        ]
        own = waiting.popleft()
        for thread in threads:
            thread.start()
        work(partial(_perform, snapshot), *own)
        for thread in threads:
            thread.join()
        return [_merge_outcome(snapshot, outcomes[number]) for number in sorted(outcomes)]


def _perform(snapshot: Snapshot, step: Step) -> _Outcome:
    whole, snapshot.report = snapshot.report, Report()
    try:
        result = step(snapshot)
        snapshot.database.commit()
        return _Outcome(result, snapshot.report, snapshot.expired, snapshot.retained())
    finally:
        snapshot.report = whole


def _merge_outcome(snapshot: Snapshot, outcome: _Outcome | Exception) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    snapshot.report.add(outcome.report)
    snapshot.expired |= outcome.expired
    snapshot.learn(outcome.retained)
    return outcome.result


def _delegate(helper: Helper, snapshot: Snapshot, step: Step) -> _Outcome:
    helper.send(step)
    while not isinstance(answer := helper.receive(), _Outcome):
        snapshot.on_read(answer)
    return answer


def _serve(open_log: OpenLog, connection: Connection, database: sqlite3.Connection) -> None:
    """Receives a snapshot's outline, and then steps. Sends counts of offsets read, and outcomes."""
    with open_log() as log:
        while True:
            if isinstance(message := connection.recv(), bytes):
                snapshot = Snapshot(pickle.loads(message), log, database, connection.send)
                continue
            try:
                connection.send(_perform(snapshot, message))
            except Exception as error:
                error.add_note(traceback.format_exc())  # pickling drops the traceback
                connection.send(error)
