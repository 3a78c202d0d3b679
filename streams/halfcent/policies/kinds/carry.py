"""Carrying each account's remainder into its next transaction."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, localcontext
from operator import sub
from typing import ClassVar, NamedTuple, Self, cast

from msgspec.structs import replace

from halfcent.errors import ConfigError
from halfcent.money.amounts import EXACT
from halfcent.money.modes import Mode
from halfcent.money.rounding import find_ties
from halfcent.policies.amount import AmountPlan
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.plan import Explanation, GivenBack, Plan, Rounded, Site, Stores
from halfcent.policies.step import Quotients, Rounding, Step
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction

PARTY = "party"
_EXCESS = ":excess"

_VALUES: dict[str, bool | str] = {"true": True, "1": True, "false": False, "0": False, PARTY: PARTY}


class Carry(Kind, frozen=True):
    """To combine with it, a kind of an earlier stage must make an `AmountPlan` that is linear.

    That is, the value of two amounts together must be the sum of their values.
    """

    STAGE: ClassVar = Stage.CARRIES
    VERSIONED: ClassVar = Listed(always=("carry",))
    COMBINES_WITH: ClassVar = ("convert_to",)

    carry: bool | str = False
    """With "party", each party of a split has the running total, and the account has none."""

    def checked(self, setting: str, rounding: Rounding) -> Self:
        spelt = str(self.carry).lower()  # the environment gives text
        if spelt not in _VALUES:
            raise ConfigError(f'{setting}.carry: use true, false or "{PARTY}"')
        return replace(self, carry=_VALUES[spelt])

    def check_among(self, setting: str, rounding: Rounding, kinds: list[Kind]) -> None:
        if self.carry == PARTY and "split" not in (kind.switch() for kind in kinds):
            raise ConfigError(f'{setting}.carry: "{PARTY}" needs split = true')
        if self.carry == PARTY and rounding.mode == Mode.EXACT:
            raise ConfigError(f'{setting}.carry: "{PARTY}" rounds, so choose another mode')

    def describe(self, words: Words) -> None:
        words.after.append("with a carry for each party" if self.carry == PARTY else "with carry")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        return inner() if self.carry == PARTY else CarryPlan(cast(AmountPlan, inner()))


def carry_needs_account(policy: str) -> Rejection:
    return Rejection(
        Code.MISSING_FIELD, f"account: policy {policy} carries remainders by account; add one"
    )


def carry_name(scope: str, policy: str, version: str, currency: str, account: str) -> str:
    """Name an account's running total. This is a stored format."""
    return f"{scope}/{policy}/{version}/{currency}/{account}"


def excess_name(name: str) -> str:
    """Name the excess of a running total. This is a stored format."""
    scope, policy, version, currency, holder = name.split("/", 4)
    return carry_name(scope, policy, version, currency + _EXCESS, holder)


def is_excess(name: str) -> bool:
    return any(currency.endswith(_EXCESS) for currency in name.split("/")[3:4])


class RoundedTotals(NamedTuple):
    """Running totals, each of which is billed at what it rounds to.

    A refund settles by its charge, and not by the total. So it may leave more billed than that, or
    less. The difference is the total's *excess*, which later amounts work off.
    """

    step: Step
    before_last_step: Callable[[Sequence[Decimal]], Quotients]

    def settle(
        self, names: Sequence[str], amounts: Sequence[Decimal], stores: Stores
    ) -> tuple[list[Decimal], Sequence[bool]]:
        """Give what each amount settles at, and whether its total then stands on a tie."""
        settled, ties = self._advance(names, amounts, stores)
        for at, name in enumerate(map(excess_name, names) if stores.takes_refunds else ()):
            with localcontext(EXACT):
                excess = stores.carries.total(name)
                move = -self.step.increment.copy_sign(excess)
                keeps_sign = amounts[at] and (settled[at] + move) * amounts[at] >= 0
                if abs(excess) >= self.step.increment and keeps_sign:
                    stores.carries.advance([name], [move])
                    settled[at] += move
        return settled, ties

    def take_back(self, name: str, refund: GivenBack, stores: Stores) -> None:
        (change,), _ = self._advance([name], [EXACT.minus(refund.exact)], stores)
        if gap := EXACT.add(refund.settled, change):
            stores.carries.advance([excess_name(name)], [EXACT.minus(gap)])

    def _advance(
        self, names: Sequence[str], amounts: Sequence[Decimal], stores: Stores
    ) -> tuple[list[Decimal], Sequence[bool]]:
        before, after = map(self.before_last_step, stores.carries.advance(names, amounts))
        with localcontext(EXACT):
            changes = list(map(sub, self.step.last(*after), self.step.last(*before)))
        return changes, find_ties(after[0], self.step.increment, after[1])


class CarryPlan(Plan):
    """Rounds the account's running total. An event settles at the change in that rounded total.

    Three events of 0.004 bring the total to 0.004, 0.008 and 0.012, or 0.00, 0.01 and 0.01:

    >>> from halfcent import Processor
    >>> processor = Processor({"policies": {"usage": {"carry": True}}})
    >>> event = {"account": "a", "amount": "0.004", "currency": "USD", "policy": "usage"}
    >>> [processor.settle({"id": n, **event})["settled_amount"] for n in "123"]
    ['0.00', '0.01', '0.00']
    """

    def __init__(self, inner: AmountPlan) -> None:
        super().__init__(inner.site, inner.step)
        self._inner = inner
        self._totals = RoundedTotals(inner.step, inner.before_last_step)

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if transaction.account is None:
            return carry_needs_account(self.name)
        return self._inner.refusal(transaction)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        if self.step.mode is Mode.EXACT:
            return self._inner.round(amounts)  # nothing is ever left over
        settled, ties = self._totals.settle(self._names(transactions, stores), amounts, stores)
        return self._inner.with_drifts(amounts, settled, ties)

    def carry_refund(
        self, refund: Transaction, whole: GivenBack, parts: Mapping[str, GivenBack], stores: Stores
    ) -> None:
        if self.step.mode is not Mode.EXACT:
            self._totals.take_back(self._names([refund], stores)[0], whole, stores)

    def _names(self, transactions: Sequence[Transaction], stores: Stores) -> list[str]:
        prefix = carry_name(stores.scope, self.name, self.version, self.currency, "")
        return [f"{prefix}{transaction.account}" for transaction in transactions]

    def explain(self, transaction: Transaction) -> Explanation:
        carry = "the account's running total is rounded so, and an event settles at its step"
        return [*self._inner.explain(transaction), ("carry", carry)]
