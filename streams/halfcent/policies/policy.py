"""What a policy is, and the policies that are built in."""

import hashlib

from msgspec import Struct
from msgspec.structs import replace

from halfcent.errors import ConfigError, require_choice
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX, plain, trimmed
from halfcent.money.euro import CONVERTIBLE, EURO, INTERMEDIATE_DECIMALS_MIN
from halfcent.money.modes import Mode, parse_mode
from halfcent.money.rounding import parse_increment

MINOR_UNIT = "minor_unit"
CASH = "cash"
EACH, TOTAL = "each", "total"
PER_RATE, PER_LINE = "per_rate", "per_line"

_AWAY = Mode.HALF_AWAY_FROM_ZERO.value
_LATER_FIELDS = ("lines", "tax", "tax_included", "tax_mode", "split", "fx", "refundable_days")
_REFUNDABLE_DAYS_MAX = 36_600
_UNDEFINED = (
    *(("lines", other) for other in ("carry", "convert_to", "fx", "via_minor_unit")),
    *(("fx", other) for other in ("carry", "convert_to")),
    ("split", "convert_to"),
    *(("refundable_days", other) for other in ("lines", "convert_to")),
)


class Policy(Struct, frozen=True, kw_only=True):
    """A policy's definition. With the `cash` increment, no mode means the currency's tie rule."""

    mode: str | None = None
    increment: str | int = MINOR_UNIT
    via_minor_unit: bool = False
    carry: bool = False
    convert_to: str | None = None
    intermediate_decimals: int = INTERMEDIATE_DECIMALS_MIN
    lines: str | None = None
    tax: str | None = None
    tax_included: bool = False
    tax_mode: str | None = None
    split: bool = False
    fx: bool = False
    refundable_days: int | None = None

    @property
    def extra_fields(self) -> tuple[str, ...]:
        """The fields of an event that it needs beyond the usual ones, unless it is a refund."""
        return tuple(name for name in ("lines", "split", "fx") if getattr(self, name))

    @property
    def reads_extras(self) -> bool:
        return bool(self.extra_fields or self.refundable_days)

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
                increment = plain(trimmed(parse_increment(increment)))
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
        self._check_combination(setting)
        return replace(
            self._with_tax_spelt_out(setting, mode),
            mode=mode,
            increment=increment,
            convert_to=convert_to,
            intermediate_decimals=(
                self.intermediate_decimals if triangulates else INTERMEDIATE_DECIMALS_MIN
            ),
        )

    def _check_combination(self, setting: str) -> None:
        if (
            self.refundable_days is not None
            and not 0 < self.refundable_days <= _REFUNDABLE_DAYS_MAX
        ):
            raise ConfigError(
                f"{setting}.refundable_days: use a number from 1 to {_REFUNDABLE_DAYS_MAX}"
            )
        for first, second in _UNDEFINED:
            if getattr(self, first) and getattr(self, second):
                raise ConfigError(
                    f"{setting}: {first} does not combine with {second}; remove one, "
                    "or make two policies"
                )
        for name in ("tax", "tax_included", "tax_mode"):
            if getattr(self, name) != getattr(_PLAIN, name) and self.lines is None:
                raise ConfigError(f'{setting}.{name}: it needs lines = "each" or lines = "total"')

    def _with_tax_spelt_out(self, setting: str, mode: str | None) -> "Policy":
        if self.lines is None:
            return self
        tax = PER_RATE if self.tax is None else self.tax
        require_choice(f"{setting}.lines", self.lines, (EACH, TOTAL))
        require_choice(f"{setting}.tax", tax, (PER_RATE, PER_LINE))
        try:
            tax_mode = None if self.tax_mode is None else parse_mode(self.tax_mode).value
        except ValueError as error:
            raise ConfigError(f"{setting}.tax_mode: {error}") from None
        return replace(self, tax=tax, tax_mode=None if tax_mode == (mode or _AWAY) else tax_mode)

    @property
    def version(self) -> str:
        # This text is a stored format. A new field may join it only when it is not at its default.
        text = (
            f"mode={self.mode};increment={self.increment};via_minor_unit={self.via_minor_unit};"
            f"carry={self.carry};convert_to={self.convert_to};"
            f"intermediate_decimals={self.intermediate_decimals}"
        )
        for name in _LATER_FIELDS:
            if (value := getattr(self, name)) != getattr(_PLAIN, name):
                text += f";{name}={value}"
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    def describe(self) -> str:
        step = {MINOR_UNIT: "the minor unit", CASH: "the cash step"}.get(
            str(self.increment), str(self.increment)
        )
        parts = [f"{self.mode or 'the currency tie rule'} to {step}"]
        if self.convert_to:
            via = f" via {self.intermediate_decimals} euro decimals"
            parts.insert(0, f"convert to {self.convert_to}{via * (self.convert_to != EURO)}")
        if self.fx:
            parts.insert(0, "convert at the event's rate")
        if self.lines:
            lines = "each line" if self.lines == EACH else "the lines' total"
            tax = f"tax {'included ' * self.tax_included}{str(self.tax).replace('_', ' ')}"
            parts[:0] = f"round {lines}", f"{tax} by {self.tax_mode}" if self.tax_mode else tax
        if self.split:
            parts.append("split by weights")
        if self.via_minor_unit:
            parts.append("via the minor unit")
        if self.carry:
            parts.append("with carry")
        if self.refundable_days:
            parts.append(f"refundable for {self.refundable_days} days")
        return ", ".join(parts)


_PLAIN = Policy()
