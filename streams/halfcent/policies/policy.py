"""What a policy is, and the policies that are built in."""

import hashlib

from msgspec import Struct

from halfcent.errors import ConfigError, require_choice
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX, plain
from halfcent.money.euro import CONVERTIBLE, EURO, INTERMEDIATE_DECIMALS_MIN
from halfcent.money.modes import Mode, parse_mode
from halfcent.money.rounding import parse_increment, without_trailing_zeros

MINOR_UNIT = "minor_unit"
CASH = "cash"


class Policy(Struct, frozen=True, kw_only=True):
    """A policy's definition. With the `cash` increment, no mode means the currency's tie rule."""

    mode: str | None = None
    increment: str | int = MINOR_UNIT
    via_minor_unit: bool = False
    carry: bool = False
    convert_to: str | None = None
    intermediate_decimals: int = INTERMEDIATE_DECIMALS_MIN

    def normalised(self, setting: str) -> "Policy":
        """Check the definition and spell it in the one way that its version is taken from."""
        mode = None if self.increment == CASH else Mode.HALF_AWAY_FROM_ZERO.value
        try:
            mode = mode if self.mode is None else parse_mode(self.mode).value
        except ValueError as error:
            raise ConfigError(f"{setting}.mode: {error}") from None
        increment = str(self.increment)
        if increment not in (MINOR_UNIT, CASH):
            try:
                increment = plain(without_trailing_zeros(parse_increment(increment)))
            except ValueError as error:
                raise ConfigError(
                    f'{setting}.increment: {error} (or use "{MINOR_UNIT}" or "{CASH}")'
                ) from None
        convert_to = None if self.convert_to is None else self.convert_to.upper()
        if convert_to is not None:
            require_choice(f"{setting}.convert_to", convert_to, CONVERTIBLE)
        if not INTERMEDIATE_DECIMALS_MIN <= self.intermediate_decimals <= DIGITS_AFTER_POINT_MAX:
            raise ConfigError(
                f"{setting}.intermediate_decimals: use a number from "
                f"{INTERMEDIATE_DECIMALS_MIN} to {DIGITS_AFTER_POINT_MAX}"
            )
        triangulates = convert_to not in (None, EURO)
        return Policy(
            mode=mode,
            increment=increment,
            via_minor_unit=self.via_minor_unit,
            carry=self.carry,
            convert_to=convert_to,
            intermediate_decimals=(
                self.intermediate_decimals if triangulates else INTERMEDIATE_DECIMALS_MIN
            ),
        )

    @property
    def version(self) -> str:
        # This text is a stored format. A new field may join it only when it is not at its default.
        text = (
            f"mode={self.mode};increment={self.increment};via_minor_unit={self.via_minor_unit};"
            f"carry={self.carry};convert_to={self.convert_to};"
            f"intermediate_decimals={self.intermediate_decimals}"
        )
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    def describe(self) -> str:
        step = {MINOR_UNIT: "the minor unit", CASH: "the cash step"}.get(
            str(self.increment), str(self.increment)
        )
        parts = [f"{self.mode or 'the currency tie rule'} to {step}"]
        if self.convert_to:
            via = f" via {self.intermediate_decimals} euro decimals"
            parts.insert(0, f"convert to {self.convert_to}{via * (self.convert_to != EURO)}")
        if self.via_minor_unit:
            parts.append("via the minor unit")
        if self.carry:
            parts.append("with carry")
        return ", ".join(parts)


_AWAY = Mode.HALF_AWAY_FROM_ZERO.value

BUILT_IN: dict[str, Policy] = {
    **{mode.value: Policy(mode=mode.value) for mode in Mode},
    "eu_euro": Policy(mode=_AWAY, convert_to=EURO),
    "irs_whole_dollar": Policy(mode=_AWAY, increment="1"),
    "cash": Policy(increment=CASH),
    "carry_forward": Policy(mode=_AWAY, carry=True),
}
