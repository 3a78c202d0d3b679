"""What settlement asks of every kind of policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from msgspec import Struct

from halfcent.money.amounts import EXACT, ZERO, unit_at
from halfcent.policies.calendar import ALWAYS_LIVE_MS
from halfcent.policies.step import Decimals, Rounding, Step
from halfcent.records.event import SettledEvent
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction

K = TypeVar("K", bound=Struct)

APPLIED = "applied"
COMPARED = "compared"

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
    workings: Sequence[object] = ()
    """How each was worked out, where a kind at a later stage needs that."""


class RunningTotals(Protocol):
    def advance(
        self, names: Iterable[str], amounts: Sequence[Decimal], /
    ) -> tuple[list[Decimal], list[Decimal]]:
        """Add each amount to the total of its name. Gives the totals before and after each."""

    def total(self, name: str, /) -> Decimal: ...


class ChargeStore(Protocol):
    """Its entries are the charges and refunds of `kinds/refund/charge.py`."""

    @property
    def terms(self) -> int:
        """The number of the terms that are in force."""

    def update(self, account: str | None, identifier: str, charge: Any, /) -> None: ...
    def note_void(self, event: SettledEvent, void_id: str, /) -> None: ...
    def add(self, transaction: Transaction, entry: Any, days: int, /) -> None:
        """Remember a new one for that long. This fills in its `content` and `until_ms`."""


class Stores(NamedTuple):
    """What a plan may remember from one transaction to the next."""

    scope: str
    carries: RunningTotals
    charges: ChargeStore
    is_applied: bool = True
    """A compared policy is only tallied, so it needs no details."""
    takes_refunds: bool = False
    """If not, a carry need not look for what refunds and voids have left it to work off."""
    live_from_ms: int = ALWAYS_LIVE_MS


class GivenBack(NamedTuple):
    """The size of a refund, or of one party's part of it."""

    exact: Decimal
    settled: Decimal


class _NoCarries:
    def advance(
        self, names: Iterable[str], amounts: Sequence[Decimal], /
    ) -> tuple[list[Decimal], list[Decimal]]:
        return [ZERO] * len(amounts), list(amounts)

    def total(self, name: str, /) -> Decimal:
        return ZERO


NO_CARRIES = _NoCarries()


class Site(NamedTuple):
    """The policy and the currency that a plan is made for."""

    name: str
    version: str
    rounding: Rounding
    kinds: tuple[Struct, ...]
    """Each `Kind` that the policy uses, in the order in which they act."""
    currency: str
    target: str | None
    """The currency that the event's own rate leads to."""
    decimals: Decimals

    def step(self, currency: str | None = None) -> Step:
        """Give the policy's rounding in the event's currency, or in another."""
        return Step(self.rounding, currency or self.currency, self.decimals)

    def kind(self, wanted: type[K]) -> K | None:
        """Give the policy's settings for another kind, if it uses that kind."""
        return next((kind for kind in self.kinds if isinstance(kind, wanted)), None)


class Plan(ABC):
    """A policy worked out for one currency, ready to settle columns of transactions."""

    # Shortcuts. These defaults are right for any plan, and a plan that changes one is `@final`.
    can_refuse = True
    """False promises that `refusal` always gives None."""
    takes_nearest_multiple = False
    """True promises that it settles each amount at the nearest multiple of its increment.

    Two such plans differ only on ties, so comparing them takes no second rounding.
    """

    remembers_ids = False
    """Whether its events are known as repeats for longer than the duplicate window."""

    def __init__(self, site: Site, step: Step) -> None:
        self.site = site
        self.name = site.name
        self.version = site.version
        self.currency = site.currency
        self.step = step
        """Its currency is the one that the plan settles in."""

    def refusal(self, transaction: Transaction) -> Rejection | None:
        """Tell why this one transaction cannot settle under the plan, if it cannot."""
        return None

    @property
    def unit(self) -> Decimal:
        """Every amount that it settles is a multiple of this."""
        return self.step.increment

    def unit_for(self, amounts: Iterable[Decimal]) -> Decimal:
        """Give the unit to divide these settled amounts in.

        An invoice rounds what is due, so with a prepayment its total may be off the increment.
        """
        is_whole = not any(EXACT.remainder(amount, self.unit) for amount in amounts)
        return self.unit if is_whole else unit_at(self.step.decimals)

    def settled_alone(
        self, transaction: Transaction, carries: RunningTotals = NO_CARRIES
    ) -> Decimal:
        """Give what the transaction would settle at, and remember nothing of it."""
        return self.worked_alone(transaction, carries).settled[0]

    def worked_alone(
        self, transaction: Transaction, carries: RunningTotals = NO_CARRIES
    ) -> Rounded:
        stores = Stores(APPLIED, carries, cast(ChargeStore, None), False, takes_refunds=True)
        return self.settle([transaction], [Decimal(transaction.amount)], stores)

    def net_of(self, transaction: Transaction) -> Decimal | None:
        """Give an invoice's net in the currency that it settles in."""
        return None

    def amount_length(self, transaction: Transaction) -> int:
        """Give the most characters that the settled amount, or a part of it, can take."""
        whole = max(len(transaction.amount.partition(".")[0]), self.step.increment.adjusted() + 2)
        return whole + 2 + self.step.decimals

    def added_bytes(self, transaction: Transaction) -> int:
        """Give the most that lists of details can add to the settled event."""
        return 0

    def carry_refund(  # noqa: B027 - most plans carry nothing
        self, refund: Transaction, whole: GivenBack, parts: Mapping[str, GivenBack], stores: Stores
    ) -> None:
        """Take a refund of one of its transactions into its carries. `parts` are by party."""

    @abstractmethod
    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded: ...

    @abstractmethod
    def explain(self, transaction: Transaction) -> Explanation:
        """Say how the transaction is decided, as if nothing had come before it."""
