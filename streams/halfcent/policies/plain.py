"""Rounding each amount by itself."""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from itertools import repeat
from operator import eq, sub

from halfcent.money.amounts import EXACT, ONE, plain
from halfcent.money.modes import RULES, Mode
from halfcent.money.rounding import InexactError, find_ties, round_all
from halfcent.policies.plan import Explanation, Plan, Rounded, Stores
from halfcent.policies.policy import Policy
from halfcent.policies.step import Quotients, Step
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class PlainPlan(Plan):
    def __init__(self, name: str, policy: Policy, currency: str, step: Step) -> None:
        super().__init__(name, policy, currency, step)
        self.can_refuse = step.mode is Mode.EXACT
        self._half = EXACT.divide(step.increment, 2)
        self._takes_nearest = (
            step.mode.is_nearest and currency == step.currency and not step.first_increment
        )

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if self.can_refuse:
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
        values, divisor = self.before_last_step(amounts)
        rounded = self.beside(amounts, self.step.last(values, divisor))
        if self._takes_nearest:
            sizes = map(Decimal.copy_abs, rounded.drifts)
            return rounded._replace(ties=list(map(eq, sizes, repeat(self._half))))
        return rounded._replace(ties=find_ties(values, self.step.increment, divisor))

    def before_last_step(self, amounts: Sequence[Decimal]) -> Quotients:
        """Give what is rounded to the increment in the end."""
        return self.step.first(amounts, ONE)

    def beside(self, amounts: Sequence[Decimal], settled: Sequence[Decimal]) -> Rounded:
        """Set settled amounts beside their exact ones. The ties are left to the caller."""
        with localcontext(EXACT):
            return Rounded(amounts, settled, list(map(sub, settled, amounts)), ())

    def differs_only_on_ties(self, other: Plan) -> bool:
        return (
            isinstance(other, PlainPlan)
            and self._takes_nearest
            and other._takes_nearest
            and self.step.increment == other.step.increment
        )

    def explain(self, transaction: Transaction) -> Explanation:
        amounts = [Decimal(transaction.amount)]
        rounded = self.round(amounts)
        values, divisor = self.before_last_step(amounts)
        lines = []
        if divisor == 1 and values[0] != rounded.unrounded[0]:
            lines.append(("first step", f"{plain(values[0])} {self.step.currency}"))
        return lines + explain_last_step(self.step, values[0], divisor)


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
