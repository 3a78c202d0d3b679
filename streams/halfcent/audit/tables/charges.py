"""Checking the charges that a partition has stored for refunds."""

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.arithmetic import written
from halfcent.audit.recompute.balances import Balances, balance_of
from halfcent.errors import shown


def check_charges(snapshot: Snapshot, partition: AuditedPartition, balances: Balances) -> None:
    """A stored charge decides the refunds that are still to come."""
    for name, row, should in balances.with_stored():
        has = balance_of(row)
        figures = {
            field: (getattr(has, field), getattr(should, field))
            for field in ("amount", "settled", "asked")
        }
        for party in has.left | should.left:
            figures[f"left for {shown(party)}"] = has.left.get(party, 0), should.left.get(party, 0)
        for field, (found, wanted) in figures.items():
            if found != wanted:
                message = f"{shown(name, 530)}: {field} is {written(found)}, not {written(wanted)}"
                snapshot.report.differ("table", message)
