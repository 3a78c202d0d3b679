import csv
import sys
from argparse import Namespace

from halfcent.archive.breakdown import report_by
from halfcent.cli.context import settings_from
from halfcent.cli.output import print_json, printable, say, signed, table, tally_table
from halfcent.client.lineage import apps_with_other_shares
from halfcent.client.log import read_totals
from halfcent.errors import ConfigError, shown
from halfcent.reports.journal import journal_csv
from halfcent.reports.periods import (
    describe_share,
    other_shares,
    parse_period,
    period_report,
    report_rows,
)
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings


def run(arguments: Namespace) -> int:
    settings, period = settings_from(arguments), parse_period("--period", arguments.period)
    if arguments.json + arguments.csv > 1 or (
        arguments.journal and (arguments.json or arguments.by)
    ):
        raise ConfigError(
            "--json, --csv, --journal: choose one, and give --by only without --journal"
        )
    if arguments.by:
        with report_by(settings, period, arguments.by, "--by") as report:
            report["by"] = list(report["by"])
    totals = read_totals(settings)
    others = apps_with_other_shares(settings, totals)
    report = (report if arguments.by else period_report(totals, period)) | other_shares(
        others, period
    )
    if arguments.journal:
        print(journal_csv(totals, period, settings.accounts, others), end="")
    elif arguments.csv:
        csv.writer(sys.stdout).writerows(report_rows(report))
    elif arguments.json:
        print_json(report)
    else:
        print(_text(report, arguments.by))
    for share in report.get("other_apps", ()):
        say(f"A take-over has split {period.name}: {describe_share(share)}, which is not in this.")
    if problem := report.get("by_problem"):
        say(f"INCOMPLETE: {problem}.")
        return 1
    if report.get("by") and all(row["value"] is None for row in report["by"]):
        say(f"No event of {period.name} has a value for {shown(arguments.by)}.")
    if not report["final"]:
        say(f"{period.name} is not final, and may still change. {_when_final(settings, totals)}")
    return 0


def _text(report: Json, by: str | None) -> str:
    parts = [f"{report['period']}, {'final' if report['final'] else 'not final'}"]
    if not report["applied"]:
        return f"{parts[0]}: nothing was booked."
    parts.append("Applied: what was settled.\n" + tally_table(report["applied"], None))
    if by:
        rows = [
            [
                "(none)" if row["value"] is None else printable(row["value"]),
                row["currency"],
                f"{row['count']:,}",
                row["settled_total"],
                signed(row["drift"]),
            ]
            for row in report["by"]
        ]
        parts.append(table([by, "currency", "count", "total", "drift"], rows, 2))
    elif report["compared"]:
        compared = tally_table(report["compared"], "vs applied")
        parts.append(f"Compared: what each policy would have given.\n{compared}")
    return "\n\n".join(parts)


def _when_final(settings: Settings, totals: Totals) -> str:
    if successor := totals.successor():
        return f"App {successor.app_id} has taken over, and its report covers both apps."
    if settings.close_after_days is None:
        return "No month closes until the workers have close_after_days."
    return (
        f"A month closes {settings.close_after_days} days after its end, once every partition has "
        "had a worker since."
    )
