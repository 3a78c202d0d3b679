"""Starting and ending the processes that help with an audit. Each opens the audit's database."""

import multiprocessing
import os
import signal
import sqlite3
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from halfcent.audit.reading.database import open_database, temporary_directory
from halfcent.errors import HalfcentError

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def usable_cpus() -> int:
    """Go by the process's affinity, and by its container's quota under cgroup v2."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # where there is no quota, the file says "max"
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        count = min(count, round(quota / period))
    return max(count, 1)


class Helper:
    """The first message to it is a function, which it calls with its connection and database."""

    def __init__(self, process: BaseProcess, connection: Connection) -> None:
        self._process = process
        self._connection = connection

    def send(self, message: object) -> None:
        with suppress(OSError):  # it has ended, which `receive` reports
            self._connection.send(message)

    def receive(self) -> Any:
        """Raises any error that the helper sends."""
        try:
            message = self._connection.recv()
        except (EOFError, OSError):
            raise HalfcentError(
                f"process {self._process.pid} of the audit ended early. If the system killed it "
                "for lack of memory, use fewer with --processes."
            ) from None
        if isinstance(message, Exception):
            raise message
        return message

    def end(self) -> None:
        self._process.kill()
        self._process.join()


@contextmanager
def database_and_helpers(count: int) -> Iterator[tuple[sqlite3.Connection, list[Helper]]]:
    with ExitStack() as stack:
        if not count:
            yield stack.enter_context(closing(open_database())), []
            return
        resource_tracker.ensure_running()  # `start` would do so, and unblock the signals
        with _stop_signals_blocked():
            directory = temporary_directory()
            stack.enter_context(directory)
            database = stack.enter_context(closing(open_database(directory.name)))
            helpers = []
            for _ in range(count):
                helpers.append(_start(directory.name))
                stack.callback(helpers[-1].end)
        for helper in helpers:
            helper.receive()
        # Now that each has the files open they need no names, and even SIGKILL leaves none behind.
        # The SQLite of macOS refuses a file that has lost its name.
        if sys.platform == "linux":
            directory.cleanup()
        yield database, helpers


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """A helper inherits the block. So Ctrl-C reaches only its parent, which ends it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start(directory: str) -> Helper:
    context = multiprocessing.get_context("spawn")  # a fork would share sockets and SQLite's state
    ours, theirs = context.Pipe()
    process = context.Process(target=_help, args=(theirs, directory), daemon=True)
    with theirs:
        process.start()
    return Helper(process, ours)


def _help(connection: Connection, directory: str) -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the parent has gone
        try:
            database = open_database(directory)
            connection.send("opened")
            connection.recv()(connection, database)
        except (HalfcentError, sqlite3.OperationalError) as error:
            connection.send(error)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
