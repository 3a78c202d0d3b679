"""What commands print: data on standard output, and words and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import msgspec

from halfcent.reports.totals import Json

_QUIET_SECONDS = 1
_LINE_SECONDS = 3


def say(message: str) -> None:
    """Tell the user something that is not data."""
    print(message, file=sys.stderr, flush=True)


def print_json(document: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(document), indent=2).decode())


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first `text_columns` are aligned left, and the figures after them right, never cut."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if number < text_columns else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def labelled(lines: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"  {label:<11} {printable(text)}" for label, text in lines)


def printable(text: str) -> str:
    """Keep a user's text on its line, and out of the terminal's controls."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def signed(amount: str) -> str:
    return f"+{amount}" if amount.strip("0.") and not amount.startswith("-") else amount


def tally_table(rows: Sequence[Json], difference_heading: str | None) -> str:
    headings = ["policy", "version", "currency", "count", "ties", "unrounded", "total", "drift"]
    headings += [difference_heading] if difference_heading else []
    is_checked = any("checked" in row for row in rows)
    headings += ["checked", "matched", "deviation"] if is_checked else []
    lines = [
        [
            row["policy"],
            row["policy_version"],
            row["currency"],
            f"{row['count']:,}",
            f"{row['ties']:,}",
            row["unrounded_total"],
            row["settled_total"],
            signed(row["drift"]),
            *([signed(row["difference"])] if difference_heading else []),
            *(_matches(row) if is_checked else []),
        ]
        for row in rows
    ]
    return table(headings, lines, 3)


def _matches(row: Json) -> list[str]:
    if "checked" not in row:
        return ["0", "-", "-"]
    return [f"{row['checked']:,}", f"{row['matched']:,}", signed(row["deviation"])]


def warnings_table(kinds: Sequence[tuple[str, str, str, int]], place_heading: str) -> str:
    """Each kind is its code, its path, the place of one of its events, and their count."""
    rows = [[code, printable(path), place, f"{count:,}"] for code, path, place, count in kinds]
    return "Warnings: the amounts of these events may be wrong.\n" + table(
        ["code", "field", place_heading, "count"], rows, 3
    )


def counts_line(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Give a function to call with what is done and the total. Quick work shows nothing.

    A terminal gets a bar, and anything else a line now and then.
    """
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
