"""The rounding modes and their names."""

from enum import StrEnum

from halfcent.errors import shown


class Mode(StrEnum):
    HALF_AWAY_FROM_ZERO = "half_away_from_zero"
    HALF_EVEN = "half_even"
    HALF_TOWARD_ZERO = "half_toward_zero"
    HALF_CEILING = "half_ceiling"
    HALF_FLOOR = "half_floor"
    HALF_ODD = "half_odd"
    CEILING = "ceiling"
    FLOOR = "floor"
    TRUNCATE = "truncate"
    EXPAND = "expand"
    EXACT = "exact"

    @property
    def is_nearest(self) -> bool:
        """Whether the mode takes the nearer neighbour, and has a rule only for ties."""
        return self.startswith("half_")


ALIASES: dict[str, str] = {
    "to_even": Mode.HALF_EVEN.value,
    "bankers": Mode.HALF_EVEN.value,
    "away_from_zero": Mode.HALF_AWAY_FROM_ZERO.value,
}

AMBIGUOUS: dict[str, str] = {
    "half_up": "'half_up' is ambiguous for negative ties: use half_away_from_zero "
    "(-2.5 gives -3, as in Java and Python) or half_ceiling (-2.5 gives -2, as in JavaScript)",
    "half_down": "'half_down' is ambiguous for negative ties: use half_toward_zero "
    "(-2.5 gives -2, as in Java and Python) or half_floor (-2.5 gives -3)",
}

RULES: dict[Mode, str] = {
    Mode.HALF_AWAY_FROM_ZERO: "a tie goes away from zero",
    Mode.HALF_EVEN: "a tie goes to the even multiple",
    Mode.HALF_TOWARD_ZERO: "a tie goes toward zero",
    Mode.HALF_CEILING: "a tie goes to the higher neighbour",
    Mode.HALF_FLOOR: "a tie goes to the lower neighbour",
    Mode.HALF_ODD: "a tie goes to the odd multiple",
    Mode.CEILING: "always the higher neighbour",
    Mode.FLOOR: "always the lower neighbour",
    Mode.TRUNCATE: "always toward zero",
    Mode.EXPAND: "always away from zero",
    Mode.EXACT: "an amount that needs rounding is rejected",
}


def parse_mode(name: str) -> Mode:
    try:
        return Mode(ALIASES.get(name, name))
    except ValueError:
        unknown = f"{shown(str(name))} is not a rounding mode; use one of: {', '.join(Mode)}"
        raise ValueError(AMBIGUOUS.get(name, unknown)) from None
