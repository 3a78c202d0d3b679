"""The audit's own arithmetic, in integers. It shares facts with the worker, and no computation."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from halfcent.money.currencies import CASH
from halfcent.money.euro import CONVERTIBLE, EURO, RATES, STATED_DECIMALS
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.policy import Policy

_DECIMALS = 40
_POWERS: list[int] = [10**exponent for exponent in range(_DECIMALS + 1)]
ONE = _POWERS[_DECIMALS]
HUNDRED = 100 * ONE

Exact = int | Fraction
"""An amount as `units` counts it. It is a fraction only where a division leaves one."""


class NotApplicableError(Exception):
    """The policy cannot settle this amount."""


class Result(Struct, gc=False):
    unrounded: int
    settled: int
    is_tie: bool


def units(text: str) -> int:
    """Count an amount in plain notation in units of 10^-40. Raises ValueError."""
    whole, _, fraction = text.partition(".")
    if len(fraction) > _DECIMALS:
        raise ValueError(f"more than {_DECIMALS} decimals")
    return int(whole + fraction) * _POWERS[_DECIMALS - len(fraction)]


def units_of(number: Decimal | None) -> int:
    """Count a figure that has been read, and so has at most 40 decimals."""
    if not number:
        return 0
    numerator, denominator = number.as_integer_ratio()
    return numerator * ONE // denominator


def scaled(amount: Exact, numerator: int, denominator: int) -> Exact:
    above, below = amount.numerator * numerator, amount.denominator * denominator
    whole, remainder = divmod(above, below)
    return Fraction(above, below) if remainder else whole


def stated(amount: Exact) -> int:
    """Give an exact amount as an event states it: with 18 decimals if it has over 40."""
    if amount.denominator == 1:
        return amount.numerator
    step = _POWERS[_DECIMALS - STATED_DECIMALS]
    return divide(amount.numerator, amount.denominator * step, "half_even")[0] * step


def written(amount: int, decimals: int | None = None) -> str:
    digits = str(abs(amount)).zfill(_DECIMALS + 1)
    whole, fraction = digits[:-_DECIMALS], digits[-_DECIMALS:]
    fraction = fraction.rstrip("0") if decimals is None else fraction[:decimals]
    sign = "-" if amount < 0 else ""
    return f"{sign}{whole}.{fraction}" if fraction else sign + whole


def divide(numerator: int, denominator: int, mode: str) -> tuple[int, bool]:
    """Give the quotient rounded to a whole number, and whether it was a tie."""
    floor, remainder = divmod(numerator, denominator)
    if not remainder:
        return floor, False
    is_tie = 2 * remainder == denominator
    if not is_tie and mode.startswith("half_"):
        return floor + (2 * remainder > denominator), False
    match mode:
        case "half_away_from_zero" | "expand":
            goes_up = numerator > 0
        case "half_toward_zero" | "truncate":
            goes_up = numerator < 0
        case "half_ceiling" | "ceiling":
            goes_up = True
        case "half_floor" | "floor":
            goes_up = False
        case "half_even" | "half_odd":
            goes_up = (floor % 2 == 1) == (mode == "half_even")
        case _:
            raise NotApplicableError
    return floor + goes_up, is_tie


def apportion(
    numerators: Sequence[int], denominator: int, total: int, credits: Sequence[int] | None = None
) -> list[int]:
    """Give whole numbers beside the quotients that add up to `total`, by the largest remainder.

    A credit, over the same denominator, is added to a remainder for the ranking alone.
    """
    wholes = [numerator // denominator for numerator in numerators]
    broken = [n for n, numerator in enumerate(numerators) if numerator % denominator]
    # The sort is stable, so this order decides among equals.
    broken = [n for n in broken if numerators[n] > 0] + [
        n for n in broken[::-1] if numerators[n] < 0
    ]
    broken.sort(key=lambda n: -(numerators[n] % denominator) - (credits[n] if credits else 0))
    for n in broken[: total - sum(wholes)]:
        wholes[n] += 1
    return wholes


def shares_of(total: int, weights: Sequence[int], unit: int) -> list[int]:
    counts = apportion([total // unit * weight for weight in weights], sum(weights), total // unit)
    return [count * unit for count in counts]


def take_fairly(
    amount: int,
    totals: Sequence[int],
    lefts: Sequence[int],
    unit: int,
    progress: tuple[int, int] | None = None,
) -> list[int]:
    """Take from those that are furthest behind their share of all that has been taken.

    A negative part gives its share, rounded toward zero. `progress` may say what share that is.
    """
    if not (amount or progress):
        return [0] * len(lefts)
    if sum(totals) < 0:
        mirrored = take_fairly(-amount, [-n for n in totals], [-n for n in lefts], unit, progress)
        return [-part for part in mirrored]
    in_all, out_of = progress or (sum(totals) - sum(lefts) + amount, sum(totals))
    taken = [0] * len(lefts)
    for at, total in enumerate(totals):
        if total < 0:
            share = -(-total * in_all // (out_of * unit)) * unit
            taken[at] = min(share - (total - lefts[at]), 0)
    if not (amount := amount - sum(taken)):
        return taken
    given = {at: total - lefts[at] for at, total in enumerate(totals) if total > 0}
    whole, given_after = sum(totals[at] for at in given), sum(given.values()) + amount
    # These are over `whole`. All who give end equally far behind, so drop any who are less so.
    behind = {at: given_after * totals[at] - own * whole for at, own in given.items()}
    while True:
        count, beyond = len(behind), sum(behind.values()) - amount * whole
        behind = {at: gap for at, gap in behind.items() if gap * count > beyond}
        if len(behind) == count:
            break
    shares = [gap * count - beyond for gap in behind.values()]
    for at, part in zip(
        behind, apportion(shares, whole * count * unit, amount // unit), strict=True
    ):
        taken[at] += part * unit
    return taken


class Calculator:
    """One policy on one currency, and at one market rate if it takes one.

    Raises NotApplicableError where they do not go together.
    """

    def __init__(
        self,
        policy: Policy,
        currency: str,
        decimals: Mapping[str, int | None],
        rate: tuple[str, str] | None = None,
    ) -> None:
        self.policy = policy
        rounding, euro, is_at_market = policy.rounding, policy.kind(Euro), policy.kind(MarketRate)
        self._intermediate_decimals = euro.intermediate_decimals if euro else 0
        target = (euro and euro.convert_to) or currency
        sides = rate[0].split("/") if rate else []
        if is_at_market and currency in sides:
            target = sides[sides.index(currency) - 1]
        self.currency, self.converts = target, target != currency
        is_fixed = self.converts and not is_at_market
        if not {currency, target} <= decimals.keys() or (is_fixed and currency not in CONVERTIBLE):
            raise NotApplicableError
        if is_at_market and not self.converts:
            raise NotApplicableError
        self.minor_decimals = decimals[target]
        self._own_decimals = decimals[currency]
        self.mode = self.line_mode = rounding.mode or "half_away_from_zero"
        if rounding.increment == "cash" and target in CASH:
            self.step = units(str(CASH[target][0]))
            self.mode = rounding.mode or CASH[target][1]
        elif rounding.increment in ("cash", "minor_unit"):
            self.step = self.minor_unit()
        else:
            self.step = units(str(rounding.increment))
        self._first_step = self.minor_unit() if rounding.via_minor_unit else None
        self.decimals = max(self.minor_decimals or 0, len(written(self.step).partition(".")[2]))
        self.due_decimals = self._own_decimals if self.converts else self.decimals
        """Those of an invoice's `rounding_amount` and `due`."""
        self.carries = bool(policy.kind(Carry)) and self.mode != "exact"
        codes = (currency, target) if is_fixed else ()
        self.rates = {code: RATES[code] for code in codes if code != EURO}
        self._divisor = Fraction(RATES.get(currency, 1))
        self._factor = Fraction(RATES.get(target, 1))
        self._triangulates = EURO not in (currency, target)
        if is_at_market and rate:
            self.rates, self._triangulates = {rate[0]: rate[1]}, False
            self._divisor, self._factor = (
                Fraction(rate[1] if s == sides[1] else 1) for s in (currency, target)
            )

    def settle(self, amount: int, total_before: int = 0) -> Result:
        settled, is_tie = self._round(total_before + amount)
        if total_before:
            settled -= self._round(total_before)[0]
        return Result(self.unrounded(amount), settled, is_tie)

    def unrounded(self, amount: int) -> int:
        if not self.converts:
            return amount
        step = _POWERS[_DECIMALS - STATED_DECIMALS]
        exact = amount * self._factor / self._divisor / step
        return divide(exact.numerator, exact.denominator, "half_even")[0] * step

    @property
    def slack(self) -> int:
        """The most by which rounding moves an amount."""
        return self.step + (self._first_step or 0)

    @property
    def carry_slack(self) -> int:
        """The most by which a running total moves an amount. It may be working off a refund."""
        return self.slack + self.step

    @property
    def conversion_slack(self) -> int:
        """The most by which the way through euros, and the stating of the result, move it."""
        if not self.converts:
            return 0
        by_euros = _POWERS[_DECIMALS - self._intermediate_decimals] * self._factor
        return int(by_euros) * self._triangulates + _POWERS[_DECIMALS - STATED_DECIMALS]

    def could_carry_to(self, amount: int, settled: int) -> bool:
        """Whether some running total could have made that amount settle so."""
        is_near = self.converts or abs(settled - amount) <= self.carry_slack
        return is_near and not settled % self.step

    def minor_units(self, settled: int) -> int | None:
        if self.minor_decimals is None:
            return None
        count, remainder = divmod(settled, self.minor_unit())
        return None if remainder else count

    def _round(self, numerator: int) -> tuple[int, bool]:
        denominator = 1
        if self.converts:
            euros = numerator / self._divisor
            if self._triangulates:
                step = _POWERS[_DECIMALS - self._intermediate_decimals]
                steps = divide(euros.numerator, euros.denominator * step, "half_away_from_zero")[0]
                euros = Fraction(steps * step)
            numerator, denominator = (euros * self._factor).as_integer_ratio()
        if self._first_step:
            steps = divide(numerator, denominator * self._first_step, self.mode)[0]
            numerator, denominator = steps * self._first_step, 1
        steps, is_tie = divide(numerator, denominator * self.step, self.mode)
        return steps * self.step, is_tie

    def own_minor_unit(self) -> int:
        """Give that of the event's currency, in which an invoice is worked out."""
        if self._own_decimals is None:
            raise NotApplicableError
        return _POWERS[_DECIMALS - self._own_decimals]

    def own_text(self, amount: int) -> str:
        return written(amount, self._own_decimals)

    def minor_unit(self) -> int:
        if self.minor_decimals is None:
            raise NotApplicableError
        return _POWERS[_DECIMALS - self.minor_decimals]
