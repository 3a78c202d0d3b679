"""Progress on standard error: a bar on a terminal, and now and then a line elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from halfcent.cli.context import say

_QUIET_SECONDS = 1
_LINE_SECONDS = 3


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Give a function to call with what is done and the total. Quick work shows nothing."""
    due = time.monotonic() + _QUIET_SECONDS
    move_bar = None
    with ExitStack() as stack:

        def update(done: int, total: int | None) -> None:
            nonlocal due, move_bar
            if move_bar:
                move_bar(done, total)
            elif time.monotonic() < due:
                pass
            elif sys.stderr.isatty():
                move_bar = stack.enter_context(_bar(label))
            else:
                say(f"{label}: {done * 100 // total}%" if total else f"{label}: {done:,}")
                due = time.monotonic() + _LINE_SECONDS

        yield update


@contextmanager
def _bar(label: str) -> Iterator[Callable[[int, int | None], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
