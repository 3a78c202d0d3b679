"""Saying what an audit could not check."""

from halfcent.audit.report import Report
from halfcent.audit.snapshot import Snapshot
from halfcent.settings.model import Settings


def describe_limits(
    settings: Settings, snapshot: Snapshot, report: Report, unexplained: int, has_later_events: bool
) -> None:
    topics = snapshot.topics
    consequences = {
        topics.input: "their outcomes were checked only for arithmetic, and counts were not",
        topics.forward: "their outcomes were checked only for arithmetic, and counts were not",
        topics.settled: "the tables and carried amounts of those partitions were not checked",
        topics.rejected: "counts were not checked",
    }
    for topic in sorted(snapshot.expired & consequences.keys()):
        report.not_checked.append(f"records of {topic} have expired: {consequences[topic]}")
    if unexplained:
        report.not_checked.append(f"{unexplained} inputs whose outcome may have expired")
    if lost := sum(progress.expired for progress in snapshot.totals.progress.values()):
        report.not_checked.append(f"{lost} offsets that expired before a worker read them")
    if has_later_events:
        report.notes.append("Events committed after the audit began are left to the next one.")
    configured = {(n, p.version) for n, p in settings.rulebook.policies.items()}
    rows = snapshot.totals.report({})
    used = {(row["policy"], row["policy_version"]) for row in rows["applied"] + rows["compared"]}
    report.notes += [
        f"Policy {name} {version} is no longer configured; its stored definition was used."
        for name, version in sorted(used - configured)
    ]
