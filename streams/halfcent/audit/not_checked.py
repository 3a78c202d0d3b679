"""Saying what an audit could not check."""

from halfcent.audit.reading.snapshot import Snapshot
from halfcent.client.log import places_of
from halfcent.state.stored import FORWARD


def describe_not_checked(snapshot: Snapshot) -> None:
    report, topics = snapshot.report, snapshot.topics
    for topic in sorted(snapshot.expired):
        is_source = topic in (topics.input, topics.forward)
        consequence = ", whose events were checked by their own amounts" * is_source
        report.not_checked.append(f"records of {topic} that have expired{consequence}")
    lost = sum(partition.cut.expired for partition in snapshot.partitions.values())
    has_inherited = snapshot.totals.predecessor() is not None
    or_inherited = ", or that repeat an inherited id" * has_inherited
    counted = [
        (report.unexplained, "{} inputs whose outcome may have expired" + or_inherited),
        (report.untallied, "the totals of the oldest {} events, which no checkpoint precedes"),
        (report.opaque, "how the parts of {} events follow from their expired lines or weights"),
        (report.without_charge, "how {} refunds follow from their charges, which have expired"),
        (report.without_original, "{} voids against their originals, which have expired"),
        (
            report.only_bounded,
            "how {} refunds and credit notes were divided, as an input that they follow from has "
            "expired or is before --since; they were held to their charges' bounds",
        ),
        (
            report.stranded,
            "the totals and exact carries of {} events in one topic, after which newer events "
            "have expired from another",
        ),
        (lost, "{} offsets that expired before a worker read them"),
    ]
    report.not_checked += [text.format(count) for count, text in counted if count]

    if snapshot.database.execute("SELECT 1 FROM later").fetchone():
        report.notes.append("What was committed after the audit began is left to the next one.")
    if predecessor := snapshot.totals.predecessor():
        report.notes.append(
            f"What was inherited from app {predecessor.app_id} was taken as given. To check it, "
            f"audit that app."
        )
    if successor := snapshot.totals.successor():
        report.notes.append(f"App {successor.app_id} has taken over; the later input is its own.")
    elif waiting := _unread_offsets(snapshot):
        report.notes.append(f"No worker had read the last {waiting:,} offsets of the input yet.")
    configured = {(n, p.version) for n, p in snapshot.settings.rulebook.policies.items()}
    rows = snapshot.totals.report({})
    used = {(row["policy"], row["policy_version"]) for row in rows["applied"] + rows["compared"]}
    report.notes += [
        f"Policy {name} {version} is no longer configured; its stored definition was used."
        for name, version in sorted(used - configured)
    ]


def _unread_offsets(snapshot: Snapshot) -> int:
    log, topics, unread = snapshot.log, snapshot.topics, 0
    inputs = len(places_of(log, topics.input))
    for number in range(snapshot.partition_count):
        partition = snapshot.partitions.get(number)
        for origin, place in topics.sources(number, snapshot.partition_count, inputs).items():
            if origin != FORWARD:
                read = partition.cut.offsets.get(origin, 0) if partition else 0
                unread += max(log.end(place) - max(read, log.start(place)), 0)
    return unread
