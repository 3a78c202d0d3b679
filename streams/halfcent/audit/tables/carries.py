"""Checking a partition's stored running totals."""

from collections import Counter
from typing import NamedTuple

from halfcent.audit.arithmetic import written
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.carries import RunningTotals
from halfcent.audit.tables.drift import stored_figures
from halfcent.errors import shown
from halfcent.policies.kinds.carry import PARTY, Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.state import stored
from halfcent.state.tally import APPLIED


class _CarryGroup(NamedTuple):
    """The first four parts of a carry's name. The fifth is its account."""

    scope: str
    policy: str
    version: str
    currency: str


def check_carries(snapshot: Snapshot, partition: AuditedPartition, carries: RunningTotals) -> None:
    """Each carry must be the sum of its account's events."""
    sums: Counter[tuple[str, ...]] = Counter()
    for name, has, should in carries.with_stored():
        sums[tuple(name.split("/", 4)[:4])] += has
        if has != should:
            message = f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
            snapshot.report.differ("table", message)
    if not partition.is_whole:
        _check_against_totals(snapshot, partition, sums)


def _check_against_totals(
    snapshot: Snapshot, partition: AuditedPartition, sums: Counter[tuple[str, ...]]
) -> None:
    """Even after events have expired, a policy's carries must add up to its unrounded total."""
    summed = {
        (name, version): policy
        for terms in partition.terms_history.stored
        for name, (version, policy) in terms.versions.items()
        if policy.kind(Carry) and policy.rounding.mode != "exact" and not policy.kind(Euro)
    }
    totals: Counter[_CarryGroup] = Counter()
    for (tally, currency), figures in stored_figures(snapshot, partition, stored.TOTAL).items():
        group = _CarryGroup(tally.scope, tally.policy, tally.version, currency)
        totals[group] += figures.unrounded_total
    for group, total in totals.items():
        if (policy := summed.get((group.policy, group.version))) is None:
            continue
        carry = policy.kind(Carry)
        if carry and carry.carry == PARTY:
            group = group._replace(currency=f"{group.currency}:parties")
        # A refund lowers the total, and moves no carry.
        has_refunds = group.scope == APPLIED and policy.kind(Refundable)
        if sums[group] < total if has_refunds else sums[group] != total:
            snapshot.report.differ(
                "table",
                f"the carries of partition {partition.number}, {' '.join(group)}, add up to "
                f"{written(sums[group])}, and the drift table has {written(total)}",
            )
