import csv
import sys
from argparse import Namespace

from halfcent.archive.breakdown import report_by
from halfcent.archive.journal import journal_of
from halfcent.archive.seal import seal_of
from halfcent.cli.context import settings_from
from halfcent.cli.output import print_json, printable, say, signed, table, tally_table
from halfcent.client.lineage import apps_with_other_shares
from halfcent.client.log import read_totals
from halfcent.errors import ConfigError, shown
from halfcent.reports.journal import journal_rows
from halfcent.reports.periods import (
    describe_share,
    other_shares,
    parse_period,
    period_report,
    report_rows,
    when_final,
)
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings


def run(arguments: Namespace) -> int:
    settings, period = settings_from(arguments), parse_period("--period", arguments.period)
    by = arguments.by or []
    if arguments.json + (arguments.csv or arguments.journal) + arguments.seal > 1:
        raise ConfigError("--json, --csv, --journal, --seal: choose one")
    if arguments.seal:
        print(seal_of(settings, period, by))
        return 0
    if arguments.journal and len(by) > 1:
        raise ConfigError("--by: a journal takes one")
    if by and not arguments.journal:
        with report_by(settings, period, by, "--by") as report:
            report["by"] = list(report["by"])
    totals = read_totals(settings)
    others = apps_with_other_shares(settings, totals)
    if arguments.journal or not by:
        report = period_report(totals, period)
    report |= other_shares(others, period)
    if arguments.journal:
        with journal_of(settings, totals, period, next(iter(by), None), others) as postings:
            csv.writer(sys.stdout).writerows(journal_rows(postings, has_groups=bool(by)))
    elif arguments.csv:
        csv.writer(sys.stdout).writerows(report_rows(report, len(by)))
    elif arguments.json:
        print_json(report)
    else:
        print(_text(report, by))
    return _remark_on(report, by, settings, totals)


def _remark_on(report: Json, by: list[str], settings: Settings, totals: Totals) -> int:
    period = report["period"]
    for share in report.get("other_apps", ()):
        say(f"A take-over has split {period}: {describe_share(share)}, which is not in this.")
    if problem := report.get("by_problem"):
        say(f"INCOMPLETE: {problem}.")
        return 1
    if report.get("by_so_far"):
        say("Events are settling, so the breakdown has only those that are archived so far.")
    for at, own in enumerate(by if report.get("by") else ()):
        if all(_values(row)[at] is None for row in report["by"]):
            say(f"No event of {period} has a value for {shown(own)}.")
    if not report["final"]:
        when = when_final(totals, settings.close_after_days)
        say(f"{period} is not final, and may still change. {when}")
    return 0


def _text(report: Json, by: list[str]) -> str:
    state = "final" if report["final"] else "not final"
    state = "closed, with an incomplete breakdown" if report.get("closed") else state
    parts = [f"{report['period']}, {state}"]
    if not report["applied"]:
        return f"{parts[0]}: nothing was booked."
    parts.append("Applied: what was settled.\n" + tally_table(report["applied"], None))
    if by:
        rows = [
            [
                *("(none)" if own is None else printable(own) or "(blank)" for own in _values(row)),
                row["currency"],
                f"{row['count']:,}",
                row["settled_total"],
                signed(row["drift"]),
            ]
            for row in report["by"]
        ]
        parts.append(table([*by, "currency", "count", "total", "drift"], rows, len(by) + 1))
    elif report["compared"]:
        compared = tally_table(report["compared"], "vs applied")
        parts.append(f"Compared: what each policy would have given.\n{compared}")
    return "\n\n".join(parts)


def _values(row: Json) -> list[str | None]:
    return row.get("values") or [row["value"]]
