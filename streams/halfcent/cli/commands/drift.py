import sys
from argparse import Namespace

import msgspec

from halfcent.cli.context import settings_from
from halfcent.cli.output import counts_line, print_json, tally_table, warnings_table
from halfcent.client.log import read_totals, watch_totals
from halfcent.clock import now_ms
from halfcent.errors import HalfcentError
from halfcent.records.rejection import Code
from halfcent.records.topic_id import topic_name
from halfcent.reports.fit import best_first, fit_of, shadow_of
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings

_WATCH_SECONDS = 1
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    if not arguments.watch:
        totals = read_totals(settings)
        report = _report(totals, settings, arguments.topic)
        if arguments.json:
            print_json(report)
        else:
            print(_text(report, totals))
        return 0
    shown = None
    for totals in watch_totals(settings, _WATCH_SECONDS):
        report = _report(totals, settings, arguments.topic)
        if report == shown:
            continue
        shown = report
        if arguments.json:
            print(msgspec.json.encode(report).decode(), flush=True)
        else:
            print(_CLEAR_SCREEN * sys.stdout.isatty() + _text(report, totals) + "\n", flush=True)
    return 0


def _report(totals: Totals, settings: Settings, asked_topic: str | None) -> Json:
    for progress in totals.progress.values():
        topic = topic_name(progress.topic_ids["input"])
        if asked_topic not in (None, topic):
            raise HalfcentError(
                f"app {settings.app_id} settles {topic}, not {asked_topic}; "
                "name the right app with --app-id"
            )
    return totals.report(settings.budgets, settings.budget_month(now_ms()))


def _tables(report: Json) -> list[str]:
    return [
        "Applied: what was settled. Positive drift is more than the exact amounts.\n"
        + tally_table(report["applied"], None),
        "Compared: what each policy would have given.\n"
        + tally_table(best_first(report["compared"]), "vs applied"),
    ]


def _text(report: Json, totals: Totals) -> str:
    parts, shadow = [], shadow_of(report)
    beyond_tolerance = totals.rejected_by_code()[Code.CHARGED_MISMATCH]
    if shadow["applied"]:
        parts += [
            "THE SHADOW: events from before live_from, which no journal has.",
            *_tables(shadow),
        ]
        parts += [fit.verdict] if (fit := fit_of(shadow, beyond_tolerance)) else []
    if report["applied"] or not shadow["applied"]:
        parts += ["LIVE"] * bool(shadow["applied"]) + _tables(report)
    parts.append(counts_line(report["counts"]))
    if (report["applied"] or not shadow["applied"]) and (fit := fit_of(report, beyond_tolerance)):
        parts.append(fit.verdict)
    if kinds := totals.warning_kinds():
        parts.append(warnings_table([(k.code, k.path, k.source, k.count) for k in kinds], "latest"))
    parts += [
        "OVER BUDGET: {policy} has drifted {drift} {currency}, past {budget}".format_map(budget)
        for budget in report.get("budgets", [])
        if budget["exceeded"]
    ]
    return "\n\n".join(parts)
