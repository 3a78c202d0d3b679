"""Plans that round each amount by itself."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, localcontext
from itertools import repeat
from operator import eq, sub
from typing import final

from halfcent.money.amounts import EXACT, ONE, plain
from halfcent.money.modes import RULES, Mode
from halfcent.money.rounding import InexactError, find_ties, round_all
from halfcent.policies.plan import Explanation, Plan, Rounded, Site, Stores
from halfcent.policies.step import Quotients, Step
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class AmountPlan(Plan):
    """Rounds a value that follows from the amount alone. A subclass says what that value is."""

    def exact_values(self, amounts: Sequence[Decimal]) -> Quotients:
        """Give what is to be rounded: here, the amounts themselves.

        It is called under the context `EXACT`, so `+` and `*` lose no digit.
        """
        return amounts, ONE

    def unrounded(self, amounts: Sequence[Decimal]) -> Sequence[Decimal]:
        """Give the values that drift is measured from. Override it if they have a divisor."""
        return self.exact_values(amounts)[0]

    def details(self, unrounded: Sequence[Decimal]) -> Mapping[str, Iterable[object]]:
        return {}

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if self.step.mode is Mode.EXACT:
            try:
                self.round([Decimal(transaction.amount)])
            except InexactError:
                return inexact(self, "amount", transaction.amount)
        return None

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        return self.round(amounts)

    def round(self, amounts: Sequence[Decimal]) -> Rounded:
        """Give each amount's settled value, its drift, and whether it was a tie.

        >>> from halfcent.policies.policy import Policy
        >>> plan = Policy(mode="floor").plan("down", "USD", None, {"USD": 2})
        >>> rounded = plan.round([Decimal("3.545")])
        >>> rounded.settled, rounded.drifts, rounded.ties
        ([Decimal('3.54')], [Decimal('-0.005')], [True])
        """
        values, divisor = self.before_last_step(amounts)
        ties = find_ties(values, self.step.increment, divisor)
        return self.with_drifts(amounts, self.step.last(values, divisor), ties)

    def before_last_step(self, amounts: Sequence[Decimal]) -> Quotients:
        """Give what is rounded to the increment in the end."""
        with localcontext(EXACT):
            return self.step.first(*self.exact_values(amounts))

    def with_drifts(
        self, amounts: Sequence[Decimal], settled: Sequence[Decimal], ties: Sequence[bool]
    ) -> Rounded:
        with localcontext(EXACT):
            unrounded = self.unrounded(amounts)
            drifts = list(map(sub, settled, unrounded))
        return Rounded(unrounded, settled, drifts, ties, self.details(unrounded))

    def explain(self, transaction: Transaction) -> Explanation:
        amounts = [Decimal(transaction.amount)]
        values, divisor = self.before_last_step(amounts)
        lines = []
        if divisor == 1 and values[0] != self.round(amounts).unrounded[0]:
            lines.append(("first step", f"{plain(values[0])} {self.step.currency}"))
        return lines + explain_last_step(self.step, values[0], divisor)


@final
class PlainPlan(AmountPlan):
    """The plan of a policy that uses no kind. Nearly all traffic takes it, so it has shortcuts."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, step := site.step())
        self.can_refuse = step.mode is Mode.EXACT
        self.takes_nearest_multiple = step.mode.is_nearest and not step.first_increment
        self._half = EXACT.divide(step.increment, 2)

    def round(self, amounts: Sequence[Decimal]) -> Rounded:
        if not self.takes_nearest_multiple:
            return super().round(amounts)
        rounded = self.with_drifts(amounts, self.step.last(amounts, ONE), ())
        sizes = map(Decimal.copy_abs, rounded.drifts)
        return Rounded(
            amounts, rounded.settled, rounded.drifts, list(map(eq, sizes, repeat(self._half)))
        )


def explain_last_step(step: Step, value: Decimal, divisor: Decimal) -> Explanation:
    lower, upper = (
        plain(step.padded(round_all([value], step.increment, mode, divisor))[0])
        for mode in (Mode.FLOOR, Mode.CEILING)
    )
    (is_tie,) = find_ties([value], step.increment, divisor)
    if lower == upper:
        rule = "it is already a multiple of the increment"
    elif step.mode.is_nearest and not is_tie:
        rule = "the nearer neighbour wins"
    else:
        rule = RULES[step.mode]
    return [
        ("increment", f"{plain(step.increment)} {step.currency}"),
        ("neighbours", f"{lower} and {upper}"),
        ("tie", "yes" if is_tie else "no"),
        ("rule", f"{step.mode}: {rule}"),
    ]


def inexact(plan: Plan, field: str, amount: str) -> Rejection:
    return Rejection(
        Code.INEXACT_AMOUNT,
        f"{field}: {amount} {plan.currency} is not a multiple of "
        f"{plain(plan.step.increment)} {plan.step.currency}, and policy {plan.name} "
        "never rounds; correct the amount or choose another policy",
    )
