"""Settled transactions as columns, and the groups of them that share a plan."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from halfcent.columns import pick, positions_by_value
from halfcent.policies.plan import Plan, Rounded
from halfcent.records.transaction import Transaction
from halfcent.state.tally import Tally, tally_of

Tallies = list[tuple[int, Tally]]
"""A tally for each minute."""


class Columns(NamedTuple):
    transactions: Sequence[Transaction]
    amounts: Sequence[Decimal]
    minutes: Sequence[int]

    def pick(self, positions: Sequence[int]) -> "Columns":
        return Columns(
            pick(self.transactions, positions),
            pick(self.amounts, positions),
            pick(self.minutes, positions),
        )


class Group(NamedTuple):
    """The settled transactions that share a plan, by position among those settled."""

    plan: Plan
    positions: Sequence[int]
    rounded: Rounded


def tally_by_minute(
    scope: str, plan: Plan, rounded: Rounded, applied: Sequence[Decimal], minutes: Sequence[int]
) -> Tallies:
    """`applied` holds what each transaction was really settled at."""
    return [
        (minute, tally_of(scope, plan, rounded, applied, positions))
        for minute, positions in positions_by_value(minutes).items()
    ]
