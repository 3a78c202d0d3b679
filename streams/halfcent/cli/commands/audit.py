from argparse import Namespace

from halfcent.audit.report import Report
from halfcent.audit.run import audit
from halfcent.cli.context import settings_from
from halfcent.cli.output import counts_line, print_json
from halfcent.cli.progress import progress
from halfcent.errors import shown


def run(arguments: Namespace) -> int:
    with progress("Auditing") as update:
        report = audit(settings_from(arguments), update)
    if arguments.json:
        counts = dict(report.difference_counts)
        print_json({"ok": not counts, **vars(report), "difference_counts": counts})
    else:
        print("\n".join(_lines(report)))
    return int(bool(report.differences))


def _lines(report: Report) -> list[str]:
    lines = []
    for difference in report.differences:
        subject = "" if difference.id is None else f" id {shown(difference.id, 255)}"
        subject += "" if difference.source is None else f" from {shown(difference.source, 255)}"
        lines.append(f"{difference.kind.upper()}{subject}: {difference.message}")
    lines.append(f"Checked: {counts_line(report.checked)}.")
    lines += [f"Not checked: {limit}." for limit in report.not_checked]
    lines += report.notes
    if report.differences:
        lines.append(f"FAILED: {counts_line(report.difference_counts)}.")
    elif report.not_checked:
        lines.append("OK: no difference in what could be checked.")
    else:
        lines.append("OK: each input has one outcome, each amount is right, and the tables add up.")
    return lines
