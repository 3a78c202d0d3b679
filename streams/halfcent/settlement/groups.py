"""The settled transactions of a batch, in groups that share a plan."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from halfcent.columns import positions_by_value
from halfcent.policies.plan import Plan, Rounded
from halfcent.records.transaction import Transaction
from halfcent.state.tally import Tally, tally_of

Tallies = dict[int, Tally]
"""By the minute that they are booked under."""


class Group(NamedTuple):
    """Its columns have one entry for each of its indexes."""

    plan: Plan
    indexes: Sequence[int]
    """In the batch."""
    transactions: Sequence[Transaction]
    amounts: Sequence[Decimal]
    minutes: Sequence[int]
    rounded: Rounded
    tallies: Tallies


def tally_by_minute(
    scope: str, plan: Plan, rounded: Rounded, applied: Sequence[Decimal], minutes: Sequence[int]
) -> Tallies:
    """`applied` holds what each transaction was really settled at."""
    return {
        minute: tally_of(scope, plan, rounded, applied, positions)
        for minute, positions in positions_by_value(minutes).items()
    }
