"""A policy worked out for one currency, ready to round columns of amounts."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, localcontext
from itertools import repeat
from operator import eq, sub
from typing import NamedTuple

from halfcent.errors import shown
from halfcent.money import currencies
from halfcent.money.amounts import EXACT, ONE, decimals_of, plain, unit_at
from halfcent.money.euro import CONVERTIBLE, Conversion
from halfcent.money.modes import Mode
from halfcent.money.rounding import InexactError, find_ties, round_all
from halfcent.policies.policy import CASH, MINOR_UNIT, Policy
from halfcent.records.rejection import Code, Rejection


class Rounded(NamedTuple):
    """Columns with one entry for each amount. Always `settled = unrounded + drift`."""

    unrounded: Sequence[Decimal]
    settled: Sequence[Decimal]
    drifts: Sequence[Decimal]
    ties: Sequence[bool]


class Plan:
    """Raises Rejection where the policy cannot apply to the currency."""

    def __init__(
        self, name: str, policy: Policy, currency: str, decimals: Mapping[str, int | None]
    ) -> None:
        if currency not in decimals:
            raise Rejection(
                Code.UNKNOWN_CURRENCY,
                f"currency: {shown(currency)} is not an ISO 4217 code; "
                "correct it, or add it under [currencies]",
            )
        self.name = name
        self.policy = policy
        self.version = policy.version
        self.currency = currency
        self.settled_currency = policy.convert_to or currency
        self.conversion = self._find_conversion()
        self.minor_decimals = decimals[self.settled_currency]
        self.increment, self.mode = self._find_step()
        self.first_increment = self._minor_unit() if policy.via_minor_unit else None
        self.decimals = max(self.minor_decimals or 0, decimals_of(self.increment))
        self.can_refuse = policy.carry or self.mode is Mode.EXACT
        # Under `exact` nothing is ever left over, so there is nothing to carry.
        self.carries = policy.carry and self.mode is not Mode.EXACT
        self._padding = unit_at(self.decimals)
        self._half = EXACT.divide(self.increment, 2)
        self._is_one_step = not (self.conversion or self.first_increment)

    def refusal(self, amount: str, account: str | None) -> Rejection | None:
        """Tell why this one transaction cannot settle under the plan, if it cannot."""
        if self.policy.carry and account is None:
            return Rejection(
                Code.MISSING_FIELD,
                f"account: policy {self.name} carries remainders by account; add one",
            )
        if self.mode is Mode.EXACT:
            try:
                self.round([Decimal(amount)])
            except InexactError:
                return Rejection(
                    Code.INEXACT_AMOUNT,
                    f"amount: {amount} {self.currency} is not a multiple of "
                    f"{plain(self.increment)} {self.settled_currency}, and policy {self.name} "
                    "never rounds; correct the amount or choose another policy",
                )
        return None

    def differs_only_on_ties(self, other: "Plan") -> bool:
        return self.increment == other.increment and all(
            plan._is_one_step and plan.mode.is_nearest and not plan.policy.carry
            for plan in (self, other)
        )

    def round(self, amounts: Sequence[Decimal]) -> Rounded:
        """Round each amount by itself."""
        values, divisor = self.last_step(amounts)
        rounded = self._beside(amounts, self._round(values, divisor))
        if self._is_one_step and self.mode.is_nearest:
            sizes = map(Decimal.copy_abs, rounded[2])
            return Rounded(*rounded, list(map(eq, sizes, repeat(self._half))))
        return Rounded(*rounded, find_ties(values, self.increment, divisor))

    def round_carried(
        self,
        amounts: Sequence[Decimal],
        totals_before: Sequence[Decimal],
        totals_after: Sequence[Decimal],
    ) -> Rounded:
        """Settle each amount at the step that it makes in its rounded running total."""
        values, divisor = self.last_step(totals_after)
        before = self._round(*self.last_step(totals_before))
        with localcontext(EXACT):
            settled = list(map(sub, self._round(values, divisor), before))
        return Rounded(*self._beside(amounts, settled), find_ties(values, self.increment, divisor))

    def last_step(self, amounts: Sequence[Decimal]) -> tuple[Sequence[Decimal], Decimal]:
        """Give what is rounded to the increment in the end, as numerators over one divisor."""
        divisor = ONE
        if self.conversion:
            amounts, divisor = self.conversion.quotients(amounts)
        if self.first_increment:
            return round_all(amounts, self.first_increment, self.mode, divisor), ONE
        return amounts, divisor

    def _round(self, values: Sequence[Decimal], divisor: Decimal) -> list[Decimal]:
        rounded = round_all(values, self.increment, self.mode, divisor)
        if self._padding.same_quantum(self.increment):
            return rounded
        return list(map(EXACT.quantize, rounded, repeat(self._padding)))

    def _beside(
        self, amounts: Sequence[Decimal], settled: Sequence[Decimal]
    ) -> tuple[Sequence[Decimal], Sequence[Decimal], Sequence[Decimal]]:
        unrounded = self.conversion.unrounded(amounts) if self.conversion else amounts
        with localcontext(EXACT):
            return unrounded, settled, list(map(sub, settled, unrounded))

    def _find_conversion(self) -> Conversion | None:
        if self.settled_currency == self.currency:
            return None
        if self.currency not in CONVERTIBLE:
            raise Rejection(
                Code.NOT_CONVERTIBLE,
                f"currency: {self.currency} has no fixed euro rate, so policy {self.name} "
                f"cannot convert it to {self.settled_currency}; choose another policy",
            )
        return Conversion(self.currency, self.settled_currency, self.policy.intermediate_decimals)

    def _find_step(self) -> tuple[Decimal, Mode]:
        mode = Mode.HALF_AWAY_FROM_ZERO
        if self.policy.increment == CASH and self.settled_currency in currencies.CASH:
            increment, mode = currencies.CASH[self.settled_currency]
        elif self.policy.increment in (CASH, MINOR_UNIT):
            increment = self._minor_unit()
        else:
            increment = Decimal(self.policy.increment)
        return increment, Mode(self.policy.mode or mode)

    def _minor_unit(self) -> Decimal:
        if self.minor_decimals is None:
            raise Rejection(
                Code.NO_MINOR_UNIT,
                f"currency: {self.settled_currency} has no minor unit; give it decimals under "
                "[currencies], or choose a policy with its own increment",
            )
        return unit_at(self.minor_decimals)
