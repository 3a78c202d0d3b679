"""How a policy rounds: its settings, and what they come to in one currency."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import repeat
from typing import ClassVar

from msgspec import Struct
from msgspec.structs import replace

from halfcent.errors import ConfigError, shown
from halfcent.money import currencies
from halfcent.money.amounts import EXACT, ONE, decimals_of, plain, trimmed, unit_at
from halfcent.money.modes import Mode, parse_mode
from halfcent.money.rounding import parse_increment, round_all
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection

MINOR_UNIT = "minor_unit"
CASH = "cash"

Decimals = Mapping[str, int | None]
"""The decimals of each currency's minor unit, or None where it has none."""

Quotients = tuple[Sequence[Decimal], Decimal]
"""Exact values, as numerators over one divisor."""


class Rounding(Struct, frozen=True, kw_only=True):
    """The settings that every policy has."""

    VERSIONED: ClassVar = Listed(always=("mode", "increment", "via_minor_unit"))

    mode: str | None = None
    """With the `cash` increment, None means the currency's own rule for ties."""
    increment: str | int = MINOR_UNIT
    via_minor_unit: bool = False

    def checked(self, setting: str) -> "Rounding":
        mode = None if self.increment == CASH else Mode.HALF_AWAY_FROM_ZERO.value
        mode = mode if self.mode is None else checked_mode(f"{setting}.mode", self.mode)
        increment = self.increment
        if increment not in (MINOR_UNIT, CASH):
            increment = checked_increment(f"{setting}.increment", increment, MINOR_UNIT, CASH)
        return replace(self, mode=mode, increment=increment)

    def describe(self) -> str:
        names = {MINOR_UNIT: "the minor unit", CASH: "the cash step"}
        step = names.get(str(self.increment), self.increment)
        return f"{self.mode or 'the currency tie rule'} to {step}"


def checked_mode(setting: str, mode: str) -> str:
    try:
        return parse_mode(mode).value
    except ValueError as error:
        raise ConfigError(f"{setting}: {error}") from None


def checked_increment(setting: str, increment: str | int, *names: str) -> str:
    """`names` are the words that the setting also takes."""
    try:
        return plain(trimmed(parse_increment(str(increment))))
    except ValueError as error:
        choices = " or ".join(f'"{name}"' for name in names)
        raise ConfigError(f"{setting}: {error} (or use {choices})") from None


class Step:
    """Raises Rejection where the policy cannot round in the currency.

    Swiss cash goes by 0.05. By way of the minor unit, 1.0249 is first 1.02:

    >>> step = Step(Rounding(increment=CASH, via_minor_unit=True), "CHF", {"CHF": 2})
    >>> values, divisor = step.first([Decimal("1.0249")], divisor=ONE)
    >>> values, step.last(values, divisor)
    ([Decimal('1.02')], [Decimal('1.00')])
    """

    def __init__(self, rounding: Rounding, currency: str, decimals: Decimals) -> None:
        self.currency = currency
        self.minor_decimals = decimals[currency]
        self.increment, self.mode = self._find(rounding)
        self.first_increment = self.minor_unit() if rounding.via_minor_unit else None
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

    def _find(self, rounding: Rounding) -> tuple[Decimal, Mode]:
        mode = Mode.HALF_AWAY_FROM_ZERO
        if rounding.increment == CASH and self.currency in currencies.CASH:
            increment, mode = currencies.CASH[self.currency]
        elif rounding.increment in (CASH, MINOR_UNIT):
            increment = self.minor_unit()
        else:
            increment = Decimal(rounding.increment)
        return increment, Mode(rounding.mode or mode)


def require_currency(field: str, currency: str, decimals: Decimals) -> None:
    if currency not in decimals:
        raise Rejection(
            Code.UNKNOWN_CURRENCY,
            f"{field}: {shown(currency)} is not an ISO 4217 code; "
            "correct it, or add it under [currencies]",
        )
