"""Tallying settled transactions under a policy that was not applied to them."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress

from msgspec.structs import replace

from halfcent.money.amounts import EXACT
from halfcent.policies.plain import PlainPlan
from halfcent.policies.plan import Plan, Stores
from halfcent.settlement.groups import Columns, Group, Tallies, tally_by_minute
from halfcent.state.tally import COMPARED, Tally, tally_of


def compare(
    plan: Plan, columns: Columns, applied: Sequence[tuple[Group, Tallies]], stores: Stores
) -> Tallies:
    """Tally the applied groups of one currency, leaving out what the plan cannot settle."""
    tallies: Tallies = []
    others = []
    for group, applied_tallies in applied:
        if (
            len(applied_tallies) == 1
            and isinstance(plan, PlainPlan)
            and plan.differs_only_on_ties(group.plan)
        ):
            minute, tally = applied_tallies[0]
            tallies.append((minute, _with_own_ties(plan, group, tally)))
        else:
            others.append(group)
    return tallies + (_settle_again(plan, columns, others, stores) if others else [])


def _settle_again(plan: Plan, columns: Columns, groups: list[Group], stores: Stores) -> Tallies:
    if (
        len(groups) == 1
        and not plan.can_refuse
        and groups[0].plan.step.currency == plan.step.currency
    ):
        part = columns.pick(groups[0].positions)
        rounded = plan.settle(part.transactions, part.amounts, stores)
        return tally_by_minute(COMPARED, plan, rounded, groups[0].rounded.settled, part.minutes)
    positions = sorted(position for group in groups for position in group.positions)
    if plan.can_refuse:
        positions = [p for p in positions if not plan.refusal(columns.transactions[p])]
    part = columns.pick(positions)
    rounded = plan.settle(part.transactions, part.amounts, stores)
    # What settled in another currency has no difference to tell: it stands as its own.
    applied_at = dict(zip(positions, rounded.settled, strict=True))
    for group in groups:
        if group.plan.step.currency == plan.step.currency:
            applied_at.update(zip(group.positions, group.rounded.settled, strict=True))
    applied = list(map(applied_at.__getitem__, positions))
    return tally_by_minute(COMPARED, plan, rounded, applied, part.minutes)


def _with_own_ties(plan: PlainPlan, group: Group, applied: Tally) -> Tally:
    """Start from the applied tally, and swap its ties for those that the plan gives."""
    tally = replace(applied, scope=COMPARED, policy=plan.name, version=plan.version)
    if not tally.ties or plan.step.mode is group.plan.step.mode:
        return tally
    unrounded, settled, drifts = (
        list(compress(column, group.rounded.ties))
        for column in (group.rounded.unrounded, group.rounded.settled, group.rounded.drifts)
    )
    own = tally_of(COMPARED, plan, plan.round(unrounded), settled, range(tally.ties))
    more_down = own.rounded_down - sum(map(Decimal.is_signed, drifts))
    tally.rounded_down += more_down
    tally.rounded_up -= more_down
    tally.settled_total = EXACT.add(tally.settled_total, own.difference)
    tally.difference = own.difference
    return tally
