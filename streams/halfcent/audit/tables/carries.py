"""Checking a partition's stored running totals."""

from collections import Counter

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.arithmetic import written
from halfcent.audit.recompute.carries import RunningTotals
from halfcent.audit.recompute.recount import FIGURES
from halfcent.audit.tables.drift import stored_figures
from halfcent.errors import shown
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.state import stored
from halfcent.state.tally import APPLIED


def check_carries(snapshot: Snapshot, partition: AuditedPartition, carries: RunningTotals) -> None:
    """Each is the sum of its events. Where some have expired, all still add up to the totals."""
    sums: Counter[tuple[str, ...]] = Counter()
    for name, has, should in carries.with_stored():
        sums[tuple(name.split("/", 4)[:4])] += has
        if has != should:
            message = f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
            snapshot.report.differ("table", message)
    if partition.is_whole:
        return
    summed = {
        (name, version): policy
        for terms in partition.terms_history.stored
        for name, (version, policy) in terms.versions.items()
        if policy.kind(Carry) and policy.rounding.mode != "exact" and not policy.kind(Euro)
    }
    for key, figures in stored_figures(snapshot, partition, stored.TOTAL).items():
        total = figures[FIGURES.index("unrounded_total")]
        if (policy := summed.get((key[1], key[2]))) is None:
            continue
        # A refund lowers the total, and moves no carry.
        has_refunds = key[0] == APPLIED and policy.kind(Refundable)
        if sums[key] < total if has_refunds else sums[key] != total:
            snapshot.report.differ(
                "table",
                f"the carries of partition {partition.number}, {' '.join(key)}, add up to "
                f"{written(sums[key])}, and the drift table has {written(total)}",
            )
