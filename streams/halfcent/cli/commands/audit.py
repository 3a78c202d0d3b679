from argparse import Namespace

from halfcent.audit.archived import audit_period
from halfcent.audit.report import Report
from halfcent.audit.run import audit
from halfcent.cli.context import settings_from, since_ms_from
from halfcent.cli.output import counts_line, print_json, progress
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, shown
from halfcent.records.event import written_second
from halfcent.reports.periods import parse_period


def run(arguments: Namespace) -> int:
    settings, since_ms, began_ms = settings_from(arguments), since_ms_from(arguments), now_ms()
    if arguments.period:
        if since_ms is not None or arguments.processes:
            raise ConfigError(
                "--period: it checks the archive, and takes no --since or --processes"
            )
        period = parse_period("--period", arguments.period)
        report = audit_period(settings, period, arguments.seal, arguments.by or [])
    elif arguments.seal is not None or arguments.by:
        raise ConfigError("--seal, --by: they go with --period")
    else:
        with progress("Auditing") as update:
            report = audit(settings, since_ms, update, arguments.processes)
    since = None if since_ms is None else written_second(since_ms)
    if arguments.json:
        counts = dict(report.difference_counts)
        fields = {name: value for name, value in vars(report).items() if not name.startswith("_")}
        scope = {
            "app_id": settings.app_id,
            "topic": settings.topic,
            "began_at": written_second(began_ms),
        }
        print_json(
            {
                "ok": not counts,
                **scope,
                "since": since,
                "period": arguments.period,
                **fields,
                "difference_counts": counts,
            }
        )
    else:
        if arguments.seal is not None and not report.differences:
            report.notes.append("The seal matches.")
        print("\n".join(_lines(report, since, arguments.period)))
    return int(bool(report.differences))


def _lines(report: Report, since: str | None, archived: str | None) -> list[str]:
    lines = []
    for difference in (*report.differences, *report.to_correct):
        subject = "" if difference.id is None else f" id {shown(difference.id, 255)}"
        subject += "" if difference.source is None else f" from {shown(difference.source, 255)}"
        lines.append(f"{difference.kind.upper()}{subject}: {difference.message}")
    period = f" since {since}" if since else f" in the archive of {archived}" if archived else ""
    lines.append(f"Checked{period}: {counts_line(report.checked)}.")
    lines += [f"Not checked: {limit}." for limit in report.not_checked]
    lines += report.notes
    if count := report.to_correct_count:
        lines.append(
            f"To correct: {count:,} that an earlier release settled, by rules that were wrong. "
            "They do not count toward the verdict."
        )
    if report.differences:
        lines.append(f"FAILED: {counts_line(report.difference_counts)}.")
    elif not any(report.checked.values()):
        lines.append(f"OK, but there was no outcome to check{period}.")
    elif report.to_correct_count:
        lines.append(f"OK: no difference from the rules that each event settled under{period}.")
    elif archived and not report.not_checked:
        lines.append(f"OK: no difference{period}.")
    elif report.not_checked:
        lines.append(f"OK: no difference in what could be checked{period}.")
    else:
        lines.append(
            f"OK: each input that a worker has read{period} has one outcome, its settled amount "
            "is right, and the totals add up."
        )
    return lines
