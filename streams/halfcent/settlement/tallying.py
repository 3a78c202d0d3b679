"""Adding settled events to the drift tables, under their own policies and the compared ones."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial
from itertools import chain, compress
from typing import TypeVar

from msgspec.structs import replace

from halfcent.columns import Merger, pick, positions_by_value
from halfcent.money.amounts import EXACT
from halfcent.policies.calendar import Booking
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.refund.void import VoidPlan
from halfcent.policies.plan import COMPARED, Plan, Rounded, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import Transaction
from halfcent.settlement.groups import Charged, Group, charged_of
from halfcent.state.drift import Drift
from halfcent.state.tally import APPLIED, Tally, tally_of

T = TypeVar("T")

Tallies = dict[Booking, Tally]


def tally_groups(rulebook: Rulebook, stores: Stores, drift: Drift, groups: Iterable[Group]) -> None:
    """Their indexes give the order of the events, which a compared carry in `stores` follows."""
    by_plan: defaultdict[Plan, list[Group]] = defaultdict(list)
    for group in groups:
        by_plan[group.plan].append(group)
    by_currency: defaultdict[str, list[tuple[Group, Tallies]]] = defaultdict(list)
    for plan, alike in by_plan.items():
        group = _joined(alike)
        rounded = group.rounded
        tallies = _tally_by_booking(
            APPLIED,
            plan,
            rounded,
            rounded.settled,
            group.bookings,
            group.charged,
            group.transactions,
        )
        drift.add(plan.step.currency, tallies)
        by_currency[plan.currency].append((group, tallies))
    for currency, applied in by_currency.items():
        transactions = chain.from_iterable(group.transactions for group, _ in applied)
        for plan in rulebook.compared_plans(currency, transactions):
            drift.add(plan.step.currency, _compare(plan, applied, stores))


def _joined(groups: Sequence[Group]) -> Group:
    """Make one of several groups of a plan, for tallying. It has no details."""
    if len(groups) == 1:
        return groups[0]

    def column(of: Callable[[Group], Iterable[T]]) -> list[T]:
        return list(chain.from_iterable(map(of, groups)))

    transactions = column(lambda group: group.transactions)
    return Group(
        groups[0].plan,
        column(lambda group: group.indexes),
        transactions,
        column(lambda group: group.amounts),
        column(lambda group: group.bookings),
        charged_of(transactions),
        Rounded(
            column(lambda group: group.rounded.unrounded),
            column(lambda group: group.rounded.settled),
            column(lambda group: group.rounded.drifts),
            column(lambda group: group.rounded.ties),
        ),
    )


def _tally_by_booking(
    scope: str,
    plan: Plan,
    rounded: Rounded,
    applied: Sequence[Decimal],
    bookings: Sequence[Booking],
    charged: Charged,
    transactions: Sequence[Transaction],
) -> Tallies:
    """`applied` holds what each transaction was really settled at."""
    tallies = {}
    for booking, positions in positions_by_value(bookings).items():
        tallies[booking] = tally = tally_of(scope, plan, rounded, applied, positions)
        if charged:
            tally.check_against(
                pick(rounded.settled, positions),
                pick(charged, positions),
                pick(transactions, positions),
            )
    return tallies


def _compare(plan: Plan, applied: Sequence[tuple[Group, Tallies]], stores: Stores) -> Tallies:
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
    has_voids = any(isinstance(group.plan, VoidPlan) for group in groups)
    settle = partial(_with_voids, plan) if has_voids and not plan.site.kind(Carry) else plan.settle
    rounded = settle(pick(transactions, kept), amounts, stores)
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
    return _tally_by_booking(
        COMPARED, plan, rounded, applied, bookings, charged, pick(transactions, kept)
    )


def _with_voids(
    plan: Plan, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
) -> Rounded:
    """A void takes back what the plan made of its original. Not every mode is symmetric."""

    def turned(column: Sequence[Decimal]) -> list[Decimal]:
        pairs = zip(transactions, column, strict=True)
        return [EXACT.minus(amount) if t.void_of else amount for t, amount in pairs]

    own = plan.settle(transactions, turned(amounts), stores)
    return Rounded(turned(own.unrounded), turned(own.settled), turned(own.drifts), own.ties)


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
