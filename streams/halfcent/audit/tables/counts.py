"""Checking a partition's counts of outcomes against the topics."""

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot


def check_count(
    snapshot: Snapshot, partition: AuditedPartition, name: str, in_table: int, in_topics: int
) -> None:
    if in_table != in_topics:
        snapshot.report.differ(
            "table",
            f"partition {partition.number} counts {in_table} {name}, "
            f"and the topics give {in_topics}",
        )
