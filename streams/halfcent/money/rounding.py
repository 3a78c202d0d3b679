"""Rounding to any increment: the only place where an amount loses a digit."""

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal, localcontext
from itertools import repeat

from halfcent.money.amounts import (
    EXACT,
    HALF,
    HUNDRED,
    ONE,
    PERCENT,
    context,
    parse_amount,
    plain,
    unit_at,
)
from halfcent.money.modes import Mode, parse_mode


class InexactError(ValueError):
    """The mode is `exact`, and the amount is not a multiple of the increment."""


# Given (negative, the multiple nearer to zero is odd): is the result the one further from zero?
_GOES_AWAY: dict[Mode, Callable[[bool, bool], bool]] = {
    Mode.HALF_AWAY_FROM_ZERO: lambda negative, odd: True,
    Mode.HALF_EVEN: lambda negative, odd: odd,
    Mode.HALF_TOWARD_ZERO: lambda negative, odd: False,
    Mode.HALF_CEILING: lambda negative, odd: not negative,
    Mode.HALF_FLOOR: lambda negative, odd: negative,
    Mode.HALF_ODD: lambda negative, odd: not odd,
    Mode.CEILING: lambda negative, odd: not negative,
    Mode.FLOOR: lambda negative, odd: negative,
    Mode.TRUNCATE: lambda negative, odd: False,
    Mode.EXPAND: lambda negative, odd: True,
}

_NATIVE = {
    Mode.HALF_AWAY_FROM_ZERO: context(decimal.ROUND_HALF_UP),
    Mode.HALF_EVEN: context(decimal.ROUND_HALF_EVEN),
    Mode.HALF_TOWARD_ZERO: context(decimal.ROUND_HALF_DOWN),
    Mode.CEILING: context(decimal.ROUND_CEILING),
    Mode.FLOOR: context(decimal.ROUND_FLOOR),
    Mode.TRUNCATE: context(decimal.ROUND_DOWN),
    Mode.EXPAND: context(decimal.ROUND_UP),
}


def round_all(
    amounts: Sequence[Decimal], increment: Decimal, mode: Mode, divisor: Decimal = ONE
) -> list[Decimal]:
    """Round each `amount / divisor` to a multiple of `increment`, deciding on the exact quotient.

    The results have the increment's decimals, and none is a negative zero.

    >>> amounts = [Decimal("1.025"), Decimal("1.075"), Decimal("-0.02")]
    >>> round_all(amounts, Decimal("0.05"), Mode.HALF_EVEN)
    [Decimal('1.00'), Decimal('1.10'), Decimal('0.00')]
    """
    if (native := _NATIVE.get(mode)) and divisor in (ONE, HUNDRED) and _is_decimal_place(increment):
        quotients = amounts if divisor == ONE else map(EXACT.multiply, amounts, repeat(PERCENT))
        rounded = list(map(native.quantize, quotients, repeat(increment)))
        return rounded if all(rounded) else list(map(EXACT.plus, rounded))
    with localcontext(EXACT):
        span = increment * divisor
        is_nearest = mode.is_nearest
        rounded = []
        for amount in amounts:
            multiples, remainder = divmod(abs(amount), span)
            negative = amount < 0
            if remainder:
                if mode is Mode.EXACT:
                    raise InexactError(f"{plain(amount)} is not a multiple of {plain(span)}")
                if is_nearest and remainder + remainder != span:
                    multiples += remainder + remainder > span
                else:
                    multiples += _GOES_AWAY[mode](negative, bool(multiples % 2))
            rounded.append((-multiples if negative else multiples) * increment)
        return rounded


def _is_decimal_place(increment: Decimal) -> bool:
    """Whether it is written as 0.01 is, and not as 0.05 or 0.010."""
    unit = unit_at(-increment.adjusted())
    return increment is unit or (increment == unit and increment.same_quantum(unit))


def find_ties(amounts: Sequence[Decimal], increment: Decimal, divisor: Decimal = ONE) -> list[bool]:
    """Tell for each `amount / divisor` whether it lies halfway between two multiples."""
    with localcontext(EXACT):
        span = increment * divisor
        half = span * HALF
        return [abs(amount % span) == half for amount in amounts]


def parse_increment(text: str) -> Decimal:
    increment = parse_amount(text)
    if increment <= 0:
        raise ValueError(f"an increment must be above zero, not {plain(increment)}")
    return increment


def round_amount(
    amount: Decimal | str | int,
    increment: Decimal | str | int = "0.01",
    mode: str = "half_away_from_zero",
) -> Decimal:
    """Round `amount` to a multiple of `increment`, whatever the caller's decimal context.

    >>> round_amount("3.545", mode="half_even")
    Decimal('3.54')

    A float raises TypeError. A malformed or out-of-range number, an unknown mode, and an amount
    that `exact` would have to round raise ValueError.
    """
    step = parse_increment(text_of_number("increment", increment))
    return round_all([parse_amount(text_of_number("amount", amount))], step, parse_mode(mode))[0]


def text_of_number(name: str, number: object) -> str:
    if isinstance(number, bool) or not isinstance(number, Decimal | str | int):
        raise TypeError(
            f"{name} must be a Decimal, str or int, not {type(number).__name__}; "
            "a float has already lost digits, so pass the original text"
        )
    return str(number)
