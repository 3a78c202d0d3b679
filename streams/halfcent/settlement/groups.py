"""The settled transactions of a batch, in groups that share a plan."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import NamedTuple, TypeVar

from halfcent.columns import pick, positions_by_value
from halfcent.policies.calendar import Booking
from halfcent.policies.plan import Plan, Rounded
from halfcent.records.transaction import Transaction
from halfcent.state.tally import Tally, tally_of

T = TypeVar("T")

Tallies = dict[Booking, Tally]
Charged = Sequence[Decimal | None]
"""What the sender charged for each transaction. It is empty if none of them says."""


class Group(NamedTuple):
    """Its columns have one entry for each of its indexes."""

    plan: Plan
    indexes: Sequence[int]
    """In the batch."""
    transactions: Sequence[Transaction]
    amounts: Sequence[Decimal]
    bookings: Sequence[Booking]
    charged: Charged
    rounded: Rounded


def joined(groups: Sequence[Group]) -> Group:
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


def charged_of(transactions: Sequence[Transaction]) -> Charged:
    texts = [transaction.charged for transaction in transactions]
    return [Decimal(text) if text else None for text in texts] if any(texts) else ()


def tally_by_booking(
    scope: str,
    plan: Plan,
    rounded: Rounded,
    applied: Sequence[Decimal],
    bookings: Sequence[Booking],
    charged: Charged,
) -> Tallies:
    """`applied` holds what each transaction was really settled at."""
    tallies = {}
    for booking, positions in positions_by_value(bookings).items():
        tallies[booking] = tally = tally_of(scope, plan, rounded, applied, positions)
        if charged:
            tally.check_against(pick(rounded.settled, positions), pick(charged, positions))
    return tallies
