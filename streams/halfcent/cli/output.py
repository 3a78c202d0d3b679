"""Printing data: JSON, and tables that never cut a figure short."""

from collections.abc import Sequence

import msgspec

from halfcent.reports.totals import Json


def print_json(document: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(document), indent=2).decode())


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first `text_columns` are aligned left, and the figures after them right."""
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
