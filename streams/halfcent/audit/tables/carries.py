"""Checking a partition's carry table: its running totals, and its charges for refunds."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from halfcent.audit.arithmetic import written
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.recompute.balances import Balance, Balances, RunningTotals, balance_of
from halfcent.audit.recompute.invoiced import bounds_of
from halfcent.audit.tables.drift import stored_figures
from halfcent.errors import shown
from halfcent.policies.edition import V0_4
from halfcent.policies.kinds.carry import PARTY, Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.state import stored
from halfcent.state.tally import APPLIED, COMPARED, SHADOW


class _CarryGroup(NamedTuple):
    """The first four parts of a carry's name. The fifth is its account."""

    scope: str
    policy: str
    version: str
    currency: str


def faults_of_carries(partition: AuditedPartition, carries: RunningTotals) -> Iterator[str]:
    """Each carry must be the sum of its account's events."""
    sums: Counter[tuple[str, ...]] = Counter()
    for name, has, should in carries.with_stored():
        sums[tuple(name.split("/", 4)[:4])] += has
        if has != should:
            yield f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
    # A take-over divides the carries among partitions, and not the totals.
    if not (partition.is_whole or partition.inherited):
        yield from _compare_with_totals(partition, sums)


def _compare_with_totals(
    partition: AuditedPartition, sums: Counter[tuple[str, ...]]
) -> Iterator[str]:
    """Even after events have expired, a policy's carries must add up to its unrounded total."""
    summed = {
        (name, version): policy
        for terms in partition.terms_history.stored
        for name, (version, policy) in terms.versions.items()
        if policy.kind(Carry) and policy.rounding.mode != "exact" and not policy.kind(Euro)
    }
    totals: Counter[_CarryGroup] = Counter()
    for (tally, currency), figures in stored_figures(partition, stored.TOTAL).items():
        scope = APPLIED if tally.scope in (APPLIED, SHADOW) else COMPARED  # carries run through
        group = _CarryGroup(scope, tally.policy, tally.version, currency)
        totals[group] += figures.unrounded_total
    for group, total in totals.items():
        if (policy := summed.get((group.policy, group.version))) is None:
            continue
        carry = policy.kind(Carry)
        if carry and carry.carry == PARTY:
            group = group._replace(currency=f"{group.currency}:parties")
        # Before release 0.4, a refund lowered the total and moved no carry.
        is_old = partition.terms_history[0].rulebook.edition < V0_4
        has_old_refunds = is_old and group.scope == APPLIED and policy.kind(Refundable)
        if sums[group] < total if has_old_refunds else sums[group] != total:
            yield (
                f"the carries of partition {partition.number}, {' '.join(group)}, add up to "
                f"{written(sums[group])}, and the drift table has {written(total)}"
            )


def faults_of_charges(balances: Balances) -> Iterator[str]:
    """A stored charge decides the refunds that are still to come."""
    for name, row, should in balances.with_stored():
        has = balance_of(row)
        if has.invoice and should.bounds is not None:
            has.bounds, has.invoice, has.asked = bounds_of(has.invoice), None, should.asked
        has.shares = should.shares and has.shares
        if has == should:
            continue
        found, wanted = _figures(has), _figures(should)
        differences = [
            f"{field} is {written(found.get(field, 0))}, not {written(wanted.get(field, 0))}"
            for field in found | wanted
            if found.get(field, 0) != wanted.get(field, 0)
        ]
        if (has.is_voided, has.voided_refunds) != (should.is_voided, should.voided_refunds):
            differences.append("it does not count the voids that there are")
        if not differences and has.invoice != should.invoice:
            differences = ["its invoice has other lines or taxes"]
        for difference in differences:
            yield f"{shown(name, 530)}: {difference}"


def _figures(balance: Balance) -> dict[str, int]:
    figures = {"amount": balance.amount, "settled": balance.settled, "asked": balance.asked}
    figures["refunded"] = balance.refunded or 0
    for party, left in balance.left.items():
        figures[f"left for {shown(party, 260)}"] = left
        figures[f"given back by {shown(party, 260)}"] = balance.totals[party] - left
    for party, (total, left) in (balance.shares or {}).items():
        figures[f"the share of {shown(party, 260)}"] = total
        figures[f"left of the share of {shown(party, 260)}"] = left
    bounds = balance.bounds or {}
    if invoice := balance.invoice:
        bounds, figures["the exact amount left"] = bounds_of(invoice), invoice.exact_left
    for name, (total, left) in bounds.items():
        figures[f"the invoice's {shown(name, 600)}"] = total
        figures[f"what is left of {shown(name, 600)}"] = left
    return figures
