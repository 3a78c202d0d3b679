"""Fitting parts to a rounded total. Invoice lines, tax and splits all come through here."""

from collections.abc import Callable, Sequence
from decimal import Decimal, localcontext
from math import lcm
from typing import Any

from halfcent.money.amounts import EXACT, ONE, ZERO, parse_amount, plain
from halfcent.money.modes import Mode
from halfcent.money.rounding import parse_increment, round_all, round_amount, text_of_number


def fit(
    parts: Sequence[Decimal],
    total: Decimal,
    increment: Decimal,
    divisor: Decimal = ONE,
    leanings: Sequence[Decimal] | None = None,
    precedence: Callable[[int], Any] | None = None,
) -> list[Decimal]:
    """Round each `part / divisor` to a neighbouring multiple, so that they add up to `total`.

    The total must be a multiple that is less than one increment from their sum. The parts that are
    nearest to their higher neighbour take it, each counted as if it were higher by its leaning.
    Among equals, the earliest goes away from zero. So negating all the input negates the output.
    `precedence` gives each position a key that says which is earliest, in place of their order.

    Rounded alone, these parts would make 0.99. The one nearest to its higher neighbour goes up:

    >>> parts = [Decimal("0.333"), Decimal("0.334"), Decimal("0.333")]
    >>> fit(parts, total=Decimal("1.00"), increment=Decimal("0.01"))
    [Decimal('0.33'), Decimal('0.34'), Decimal('0.33')]
    """
    with localcontext(EXACT):
        span = increment * divisor
        fitted, claims = [], {}
        for position, part in enumerate(parts):
            multiples, rest = divmod(part, span)
            if rest < ZERO:
                multiples, rest = multiples - ONE, rest + span
            fitted.append((multiples or ZERO) * increment)  # never -0
            if rest:
                claims[position] = rest + leanings[position] * divisor if leanings else rest
        if not (count := int((total - sum(fitted, ZERO)) // increment)):
            return fitted
        ranked = sorted(claims, key=claims.__getitem__, reverse=True)
        if count < len(ranked) and (last := claims[ranked[count - 1]]) == claims[ranked[count]]:
            equals = sorted((at for at in claims if claims[at] == last), key=precedence)
            ranked = [at for at in ranked if claims[at] > last]
            ranked += [at for at in equals if parts[at] > ZERO]
            ranked += [at for at in reversed(equals) if parts[at] < ZERO]
        for position in ranked[:count]:
            fitted[position] += increment
    return fitted


def split(total: Decimal, weights: Sequence[Decimal], increment: Decimal) -> list[Decimal]:
    """Divide a multiple of the increment by weights of zero or more, which are not all zero."""
    with localcontext(EXACT):
        return fit([total * weight for weight in weights], total, increment, sum(weights, ZERO))


def take_fairly(
    amount: Decimal,
    totals: Sequence[Decimal],
    lefts: Sequence[Decimal],
    increment: Decimal,
    progress: tuple[Decimal, Decimal] | None = None,
) -> list[Decimal]:
    """Take an amount from parts that began at `totals` and now have `lefts`.

    It comes from those that are furthest behind their share of all that has been taken. So many
    small amounts are divided as one large one would be. No part gives more than it has left, and
    none gets anything back. The amount must lie between zero and the sum of `lefts`.

    A negative part, such as a discount, goes along in proportion, and the others make up for it.
    If these parts are only some of a whole, `progress` gives that proportion, as a quotient.

    Two parts began at 5.00, and the first has given a cent. So the second gives two of these three:

    >>> totals, lefts = [Decimal("5.00"), Decimal("5.00")], [Decimal("4.99"), Decimal("5.00")]
    >>> take_fairly(Decimal("0.03"), totals, lefts, increment=Decimal("0.01"))
    [Decimal('0.01'), Decimal('0.02')]
    """
    with localcontext(EXACT):
        if not (amount or progress):
            return [ZERO] * len(lefts)
        if (whole := sum(totals, ZERO)) < 0:
            mirrored = [-total for total in totals], [-left for left in lefts]
            return [-part for part in take_fairly(-amount, *mirrored, increment, progress)]
        in_all, whole = progress or (whole - sum(lefts, ZERO) + amount, whole)
        negatives = [min(total, ZERO) * in_all for total in totals]
        due = zip(round_all(negatives, increment, Mode.TRUNCATE, whole), totals, lefts, strict=True)
        taken = [min(own - (total - left), ZERO) if total < 0 else ZERO for own, total, left in due]
        if not (amount := amount - sum(taken, ZERO)):
            return taken
        givers = [position for position, total in enumerate(totals) if total > 0]
        divisor = sum((totals[at] for at in givers), ZERO)
        all_taken = divisor - sum((lefts[at] for at in givers), ZERO) + amount
        behind = [all_taken * totals[at] - (totals[at] - lefts[at]) * divisor for at in givers]
        # Those that are ahead give nothing, so the others all stay behind by one equal margin.
        count, margins = 0, -amount * divisor
        for gap in sorted(behind, reverse=True):
            if gap * count <= margins:
                break
            count, margins = count + 1, margins + gap
        shares = [max(gap * count - margins, ZERO) for gap in behind]
        for at, part in zip(givers, fit(shares, amount, increment, divisor * count), strict=True):
            taken[at] += part
        return taken


def over_one_divisor(
    numerators: Sequence[Decimal], divisors: Sequence[Decimal]
) -> tuple[list[Decimal], Decimal]:
    """Bring quotients with positive divisors over the least one that they have in common."""
    distinct = set(divisors)
    if len(distinct) < 2:
        return list(numerators), next(iter(distinct), ONE)
    ratios = {divisor: divisor.as_integer_ratio() for divisor in distinct}
    common = lcm(*(above for above, _ in ratios.values()))
    factors = {d: Decimal(common // above * below) for d, (above, below) in ratios.items()}
    return list(map(EXACT.multiply, numerators, map(factors.__getitem__, divisors))), Decimal(
        common
    )


def parse_weights(weights: Sequence[Decimal | str | int]) -> list[Decimal]:
    if isinstance(weights, str | bytes):
        raise TypeError("weights must be a sequence of numbers, not one string")
    parsed = [parse_amount(text_of_number("a weight", weight)) for weight in weights]
    if negative := [weight for weight in parsed if weight < 0]:
        raise ValueError(f"a weight must be zero or more, not {plain(negative[0])}")
    if not any(parsed):
        raise ValueError("at least one weight must be above zero")
    return parsed


def split_amount(
    amount: Decimal | str | int,
    weights: Sequence[Decimal | str | int],
    increment: Decimal | str | int = "0.01",
    mode: str = "half_away_from_zero",
) -> list[Decimal]:
    """Round `amount` as `round_amount` does, and divide it into parts that add up to that.

    >>> split_amount("99.99", [75, 25])
    [Decimal('74.99'), Decimal('25.00')]

    It raises as `round_amount` does. A negative weight, or none above zero, raises ValueError.
    """
    total = round_amount(amount, increment, mode)
    step = parse_increment(text_of_number("increment", increment))
    return split(total, parse_weights(weights), step)
