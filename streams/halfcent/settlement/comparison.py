"""Tallying settled transactions under a policy that was not applied to them."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress

from msgspec.structs import replace

from halfcent.columns import Merger, pick
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Stores
from halfcent.settlement.groups import Charged, Group, Tallies, tally_by_booking
from halfcent.state.tally import COMPARED, Tally, tally_of


def compare(plan: Plan, applied: Sequence[tuple[Group, Tallies]], stores: Stores) -> Tallies:
    """Tally the groups of one currency, leaving out what the plan cannot settle."""
    alike, others = [], []
    for group, its_tallies in applied:
        if len(its_tallies) == 1 and not group.charged and _differ_only_on_ties(plan, group.plan):
            alike.append((group, next(iter(its_tallies.items()))))
        else:
            others.append(group)
    tallies = _settle_again(plan, others, stores) if others else {}
    for group, (booking, as_applied) in alike:
        tally = _with_own_ties(plan, group, as_applied, stores)
        if tallies.setdefault(booking, tally) is not tally:
            tallies[booking].add(tally)
    return tallies


def _differ_only_on_ties(one: Plan, other: Plan) -> bool:
    are_nearest = one.takes_nearest_multiple and other.takes_nearest_multiple
    return are_nearest and one.step.increment == other.step.increment


def _settle_again(plan: Plan, groups: list[Group], stores: Stores) -> Tallies:
    merge = Merger([group.indexes for group in groups]).merge
    transactions = merge(group.transactions for group in groups)
    kept: Sequence[int] = range(len(transactions))
    if plan.can_refuse:
        kept = [position for position in kept if not plan.refusal(transactions[position])]
    amounts = pick(merge(group.amounts for group in groups), kept)
    rounded = plan.settle(pick(transactions, kept), amounts, stores)
    applied = pick(merge(group.rounded.settled for group in groups), kept)
    charged: Charged = ()
    if any(group.charged for group in groups):
        charged = pick(merge(_charged_in(plan.step.currency, group) for group in groups), kept)
    if any(group.plan.step.currency != plan.step.currency for group in groups):
        # What settled in another currency has no difference to tell, so it counts as equal.
        currencies = pick(merge([g.plan.step.currency] * len(g.indexes) for g in groups), kept)
        applied = [
            amount if currency == plan.step.currency else compared
            for amount, currency, compared in zip(applied, currencies, rounded.settled, strict=True)
        ]
    bookings = pick(merge(group.bookings for group in groups), kept)
    return tally_by_booking(COMPARED, plan, rounded, applied, bookings, charged)


def _charged_in(currency: str, group: Group) -> Charged:
    is_known = group.charged and group.plan.step.currency == currency
    return group.charged if is_known else [None] * len(group.indexes)


def _with_own_ties(plan: Plan, group: Group, applied: Tally, stores: Stores) -> Tally:
    """Start from the applied tally, and swap its ties for those that the plan gives."""
    tally = replace(applied, scope=COMPARED, policy=plan.name, version=plan.version)
    if not tally.ties or plan.step.mode is group.plan.step.mode:
        return tally
    unrounded, settled, drifts = (
        list(compress(column, group.rounded.ties))
        for column in (group.rounded.unrounded, group.rounded.settled, group.rounded.drifts)
    )
    again = plan.settle(list(compress(group.transactions, group.rounded.ties)), unrounded, stores)
    on_ties = tally_of(COMPARED, plan, again, settled, range(tally.ties))
    more_down = on_ties.rounded_down - sum(map(Decimal.is_signed, drifts))
    tally.rounded_down += more_down
    tally.rounded_up -= more_down
    tally.settled_total = EXACT.add(tally.settled_total, on_ties.difference)
    tally.difference = on_ties.difference
    return tally
