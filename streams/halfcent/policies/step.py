"""How a policy rounds in one currency."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import repeat

from halfcent.errors import shown
from halfcent.money import currencies
from halfcent.money.amounts import EXACT, ONE, decimals_of, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.policy import CASH, MINOR_UNIT, Policy
from halfcent.records.rejection import Code, Rejection

Decimals = Mapping[str, int | None]
"""The decimals of each currency's minor unit, or None where it has none."""

Quotients = tuple[Sequence[Decimal], Decimal]
"""Exact values, as numerators over one divisor."""


class Step:
    """Raises Rejection where the policy cannot round in the currency."""

    def __init__(self, policy: Policy, currency: str, decimals: Decimals) -> None:
        self.currency = currency
        self.minor_decimals = decimals[currency]
        self.increment, self.mode = self._find(policy)
        self.first_increment = self.minor_unit() if policy.via_minor_unit else None
        self.decimals = max(self.minor_decimals or 0, decimals_of(self.increment))
        self._padding = unit_at(self.decimals)

    def first(self, values: Sequence[Decimal], divisor: Decimal) -> Quotients:
        """Take the step to the minor unit, where the policy has one."""
        if self.first_increment:
            return round_all(values, self.first_increment, self.mode, divisor), ONE
        return values, divisor

    def last(self, values: Sequence[Decimal], divisor: Decimal) -> list[Decimal]:
        """Round to the increment."""
        return self.padded(round_all(values, self.increment, self.mode, divisor))

    def padded(self, multiples: list[Decimal]) -> list[Decimal]:
        """Give multiples of the increment the decimals that settled amounts have."""
        if self._padding.same_quantum(self.increment):
            return multiples
        return list(map(EXACT.quantize, multiples, repeat(self._padding)))

    def minor_unit(self) -> Decimal:
        if self.minor_decimals is None:
            raise Rejection(
                Code.NO_MINOR_UNIT,
                f"currency: {self.currency} has no minor unit; give it decimals under "
                "[currencies], or choose a policy with its own increment",
            )
        return unit_at(self.minor_decimals)

    def _find(self, policy: Policy) -> tuple[Decimal, Mode]:
        mode = Mode.HALF_AWAY_FROM_ZERO
        if policy.increment == CASH and self.currency in currencies.CASH:
            increment, mode = currencies.CASH[self.currency]
        elif policy.increment in (CASH, MINOR_UNIT):
            increment = self.minor_unit()
        else:
            increment = Decimal(policy.increment)
        return increment, Mode(policy.mode or mode)


def require_currency(field: str, currency: str, decimals: Decimals) -> None:
    if currency not in decimals:
        raise Rejection(
            Code.UNKNOWN_CURRENCY,
            f"{field}: {shown(currency)} is not an ISO 4217 code; "
            "correct it, or add it under [currencies]",
        )
