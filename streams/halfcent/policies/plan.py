"""What settlement asks of every kind of policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, Protocol

from halfcent.policies.charge import ChargeStore
from halfcent.policies.policy import Policy
from halfcent.policies.step import Step
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction

Explanation = list[tuple[str, str]]
"""Labels, and what they say."""


class Rounded(NamedTuple):
    """Columns with one entry for each amount. Always `settled = unrounded + drift`."""

    unrounded: Sequence[Decimal]
    settled: Sequence[Decimal]
    drifts: Sequence[Decimal]
    ties: Sequence[bool]
    details: Mapping[str, Iterable[object]] = {}
    """The fields that this kind adds to settled events. They are read once at most."""


class RunningTotals(Protocol):
    def advance(
        self, names: Iterable[str], amounts: Sequence[Decimal], /
    ) -> tuple[list[Decimal], list[Decimal]]:
        """Add each amount to the total of its name. Gives the totals before and after each."""


class Stores(NamedTuple):
    """What a plan may remember from one transaction to the next."""

    scope: str
    carries: RunningTotals
    charges: ChargeStore
    is_applied: bool = True
    """A compared policy is only tallied, so it needs no details."""


class Plan(ABC):
    """A policy worked out for one currency, ready to settle columns of transactions."""

    can_refuse = False
    """Whether `refusal` is worth asking."""

    def __init__(self, name: str, policy: Policy, currency: str, step: Step) -> None:
        self.name = name
        self.policy = policy
        self.version = policy.version
        self.currency = currency
        self.step = step

    def refusal(self, transaction: Transaction) -> Rejection | None:
        """Tell why this one transaction cannot settle under the plan, if it cannot."""
        return None

    @property
    def unit(self) -> Decimal:
        """Every amount that it settles is a multiple of this."""
        return self.step.increment

    def amount_length(self, transaction: Transaction) -> int:
        """Give the most characters that the settled amount, or a part of it, can take."""
        whole = max(len(transaction.amount.partition(".")[0]), self.step.increment.adjusted() + 2)
        return whole + 2 + self.step.decimals

    def added_bytes(self, transaction: Transaction) -> int:
        """Give the most that lists of details can add to the settled event."""
        return 0

    @abstractmethod
    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded: ...

    @abstractmethod
    def explain(self, transaction: Transaction) -> Explanation:
        """Say how the transaction is decided, as if nothing had come before it."""
