"""Reporting the input that an earlier app left unsettled, and that this app began after."""

from halfcent.audit.reading.snapshot import Snapshot


def check_input_before_start(snapshot: Snapshot) -> None:
    """Such input is reported as missing until it expires, since it can be published again."""
    log, report = snapshot.log, snapshot.report
    for number, start in snapshot.totals.starts().items():
        partition = snapshot.partitions.get(number)
        if partition and partition.begin is not partition.birth:
            continue  # --since leaves the app's beginning out
        for stretch in start.unsettled:
            place = stretch.topic, stretch.partition
            if log.facts(stretch.topic) and log.start(place) < stretch.end_offset:
                source = f"{stretch.topic}/{stretch.partition}/{stretch.first_offset}"
                message = f"{stretch.describe()}, and this app began after them"
                report.differ("missing", message, source=source, count=stretch.count)
            else:
                report.not_checked.append(f"input that has since expired: {stretch.describe()}")
