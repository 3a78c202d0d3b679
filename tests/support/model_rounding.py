"""The model's rounding, in whole numbers. It shares no code with halfcent."""

from fractions import Fraction
from math import lcm

PREFERENCES = {
    "away_from_zero": abs,
    "expand": abs,
    "toward_zero": lambda n: -abs(n),
    "truncate": lambda n: -abs(n),
    "ceiling": lambda n: n,
    "floor": lambda n: -n,
    "even": lambda n: -(n % 2),
    "odd": lambda n: n % 2,
}


def ratio(text):
    """Read a plain decimal as a numerator and a denominator."""
    whole, _, decimals = text.partition(".")
    return int(whole + decimals), 10 ** len(decimals)


def number(text):
    return Fraction(*ratio(text))


def written(count, decimals):
    """Write so many units of the last decimal place."""
    whole, rest = divmod(abs(count), 10**decimals)
    return f"{'-' * (count < 0)}{whole}" + f".{rest:0{decimals}}" * bool(decimals)


def multiple(top, bottom, mode):
    """Choose between the whole numbers on either side of a fraction."""
    lower, rest = divmod(top, bottom)
    if not rest:
        return lower
    if mode.startswith("half_") and 2 * rest != bottom:
        return lower + (2 * rest > bottom)
    return max(lower, lower + 1, key=PREFERENCES[mode.removeprefix("half_")])


def rounded(amount, increment, mode="half_away_from_zero"):
    steps = Fraction(amount) / Fraction(increment)
    return multiple(*steps.as_integer_ratio(), mode) * Fraction(increment)


def is_tie(top, bottom):
    return 2 * (top % bottom) == bottom


def fitted(tops, bottom, total, owed=None):
    """Give whole numbers beside each `top / bottom` that add up to the total.

    As the rule has it: round each to the nearest, then hand out the gap to those that this moved
    furthest the other way. A part counts as higher by what it is `owed`, over the same bottom.
    """
    parts = [multiple(top, bottom, "half_away_from_zero") for top in tops]
    loose = [n for n, top in enumerate(tops) if top % bottom]

    def claim(n):
        """To the higher neighbour. Among equals, the earliest goes away from zero."""
        return tops[n] % bottom + (owed[n] if owed else 0), tops[n] > 0, n if tops[n] < 0 else -n

    if owed:  # it can outweigh nearness, so all begin at their lower neighbour
        parts = [top // bottom for top in tops]
    while gap := total - sum(parts):
        if gap > 0:
            parts[max((n for n in loose if parts[n] * bottom < tops[n]), key=claim)] += 1
        else:
            parts[min((n for n in loose if parts[n] * bottom > tops[n]), key=claim)] -= 1
    return parts


def whole(value, mode):
    return multiple(*value.as_integer_ratio(), mode)


def fitted_fractions(values, total):
    bottom = lcm(*(value.denominator for value in values))
    return fitted([v.numerator * (bottom // v.denominator) for v in values], bottom, total)


def in_proportion(total, weights):
    """Divide a whole number."""
    together = sum(weights)
    return fitted_fractions([Fraction(total * weight, together) for weight in weights], total)


def stated(value):
    """A figure with no end is stated in 18 decimals."""
    return Fraction(whole(value * 10**18, "half_even"), 10**18)


def stated_if_endless(value):
    return stated(value) if 10**40 % value.denominator else value
