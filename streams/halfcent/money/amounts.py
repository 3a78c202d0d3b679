"""Reading and writing amounts, digit for digit."""

import decimal
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache

from halfcent.errors import shown

DIGITS_BEFORE_POINT_MAX = 30
DIGITS_AFTER_POINT_MAX = 40
ZERO = Decimal(0)
HALF = Decimal("0.5")
ONE = Decimal(1)
HUNDRED = Decimal(100)
PERCENT = Decimal("0.01")


def context(rounding: str | None = None) -> decimal.Context:
    """Make a context that owes nothing to the host program's. It rounds only if told how."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.Context(
        # A figure has at most 70 digits. An invoice's tax is a product of many, over a divisor.
        prec=4000,
        rounding=rounding or decimal.ROUND_HALF_EVEN,
        Emin=-999_999,
        Emax=999_999,
        capitals=1,
        clamp=0,
        flags=[],
        traps=list(traps) if rounding else [*traps, decimal.Inexact],
    )


EXACT = context()

_NUMBER = re.compile(r"([+-]?)([0-9]*+)(?:\.([0-9]*+))?(?:[eE]([+-]?)([0-9]++))?")

_PLAIN = (
    r"(?:-(?=[0.]*+[1-9]))?"
    rf"(?:[1-9][0-9]{{0,{DIGITS_BEFORE_POINT_MAX - 1}}}+|0)"
    rf"(?:\.[0-9]{{1,{DIGITS_AFTER_POINT_MAX}}}+)?"
)

is_plain = re.compile(_PLAIN).fullmatch
"""Match text that `plain(parse_amount(text))` would return unchanged."""

_plain_lines = re.compile(f"(?:{_PLAIN}\n)*+")


class AmountError(ValueError):
    """The text is not a decimal number."""


class AmountRangeError(AmountError):
    """The number has more digits than an amount may."""


def parse_amount(text: str) -> Decimal:
    """Read a decimal number. The result has no positive exponent and is never a negative zero.

    >>> parse_amount("1.50"), parse_amount("1.5e3"), parse_amount("-0.00")
    (Decimal('1.50'), Decimal('1500'), Decimal('0.00'))
    """
    match = _NUMBER.fullmatch(text.strip())
    if match is None or not (match[2] or match[3]):
        raise AmountError(
            f"{shown(text)} is not a decimal number; write it like 1234.56, "
            "with a point and no separators or symbols"
        )
    sign, whole, fraction, exponent_sign, exponent_digits = match.groups("")
    # Twelve digits of exponent are out of range whatever follows them.
    exponent = int(exponent_sign + (exponent_digits.lstrip("0")[:12] or "0")) - len(fraction)
    digits = (whole + fraction).lstrip("0")
    if not digits:
        return Decimal(f"0E{max(min(exponent, 0), -DIGITS_AFTER_POINT_MAX)}")
    if exponent < -DIGITS_AFTER_POINT_MAX:
        zeros = min(len(digits) - len(digits.rstrip("0")), -DIGITS_AFTER_POINT_MAX - exponent)
        digits, exponent = digits[: len(digits) - zeros], exponent + zeros
    if exponent < -DIGITS_AFTER_POINT_MAX or len(digits) + exponent > DIGITS_BEFORE_POINT_MAX:
        raise AmountRangeError(
            f"{shown(text)} is out of range; use at most {DIGITS_BEFORE_POINT_MAX} digits "
            f"before the point and {DIGITS_AFTER_POINT_MAX} after it"
        )
    return Decimal(f"{sign}{digits}{'0' * exponent}E{min(exponent, 0)}")


def not_plain(texts: Sequence[str]) -> list[int]:
    """Give the positions where `is_plain` fails, in one pass over a whole column."""
    lines = "\n".join([*texts, ""])
    if lines.count("\n") != len(texts):
        return [position for position, text in enumerate(texts) if not is_plain(text)]
    found: list[int] = []
    start = position = 0
    while (match := _plain_lines.match(lines, start)) and match.end() < len(lines):
        position += lines.count("\n", start, match.end())
        found.append(position)
        start, position = match.end() + len(texts[position]) + 1, position + 1
    return found


def plain(amount: Decimal) -> str:
    """Write an amount with no exponent and no negative zero."""
    amount = amount or amount.copy_abs()
    text = EXACT.to_sci_string(amount)  # the quicker, and mostly right
    return format(amount, "f") if "E" in text else text


def plain_all(amounts: Sequence[Decimal]) -> list[str]:
    """`plain` for a column that holds no negative zero."""
    texts = list(map(EXACT.to_sci_string, amounts))
    if "E" in "".join(texts):
        return [format(a, "f") if "E" in t else t for a, t in zip(amounts, texts, strict=True)]
    return texts


def decimals_of(amount: Decimal) -> int:
    """Count the decimals that an amount needs, trailing zeros aside."""
    return len(plain(amount).partition(".")[2].rstrip("0"))


def trimmed(amount: Decimal, decimals_min: int = 0) -> Decimal:
    """Drop an amount's trailing zeros, but for that many decimals."""
    unit = unit_at(decimals_min)
    if amount.same_quantum(unit):
        return amount
    return EXACT.quantize(amount, unit_at(max(decimals_min, decimals_of(amount))))


@lru_cache(maxsize=128)
def unit_at(decimals: int) -> Decimal:
    """Give the smallest amount with that many decimals: 0.01 for two."""
    return Decimal(f"1E{-decimals}")
