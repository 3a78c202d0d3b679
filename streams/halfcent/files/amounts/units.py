"""What a file's figures count: whole units, minor units, or a fixed scale."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from halfcent.decoding.values.amounts import AmountReader
from halfcent.errors import ConfigError, HalfcentError, shown
from halfcent.files.options import FileOptions
from halfcent.money.amounts import EXACT, plain_all
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction

_FOR_TABLES_TOO = ("amount_format", "amount_scale", "minor_units", "ignore", "time", "time_format")
_NOT_A_NUMBER = Decimal("NaN")
_MINOR = re.compile(
    r"(?<!and )(?<!per )\b(amount|amt|total|price|value)?(in)?"
    r"(cents?|centavos|centimes|c[eé]ntimos|centesimi|pence|pennies|paise|paisa|kobo|[öø]re|rappen"
    r"|groszy?|kope[ck]+s|minor(units?)?|sub ?units?|(smallest|lowest) (currency )?units?)\b"
).search
_MICROS = re.compile(r"micros\b").search
_WORD_GAP = re.compile(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])")


def with_unit_from_flags(mapping: InputMapping, options: FileOptions) -> InputMapping:
    """--minor-units takes the place of `amount_format` under [input]."""
    if not options.minor_units:
        return mapping
    if mapping.amount_scale is not None:
        raise ConfigError("--minor-units: [input] has an amount_scale; use one of the two")
    return replace(mapping, amount_format="minor_units")


class Unit:
    def __init__(self, options: FileOptions, rulebook: Rulebook) -> None:
        mapping = with_unit_from_flags(rulebook.terms.input, options)
        self._must_be_whole = options.minor_units
        self._reader = AmountReader(mapping, rulebook)
        self.is_major = not self._reader.has_unit
        if mapping.amount_format == "base64":
            raise ConfigError(
                '[input] amount_format = "base64" cannot apply to a table. Use a --config '
                "without it, and --minor-units if the amounts are whole minor units."
            )
        unused = [
            name
            for name in mapping.__struct_fields__
            if name not in _FOR_TABLES_TOO
            and getattr(mapping, name) != getattr(InputMapping(), name)
        ]
        if unused:
            options.on_note(
                f"[input] {', '.join(unused)}: for JSON only. A table takes --map and --only."
            )

    def in_major_units(self, figure: str, currency: str) -> str:
        if self._must_be_whole:
            check_is_whole(figure)
        return self._reader.in_unit("amount", figure, currency)

    def all_in_major_units(
        self, figures: Sequence[str], currencies: Sequence[str]
    ) -> Sequence[str]:
        """For plain figures that are not major. A result that is not plain must be read alone."""
        exponents = dict.fromkeys(currencies, _NOT_A_NUMBER)
        for currency in exponents:
            with suppress(Rejection):
                exponents[currency] = Decimal(-self._reader.unit_decimals(currency))
        if self._must_be_whole:
            figures = ["NaN" if "." in figure else figure for figure in figures]
        return plain_all(
            list(map(EXACT.scaleb, map(Decimal, figures), map(exponents.__getitem__, currencies)))
        )


def check_is_whole(figure: str) -> None:
    if figure.partition(".")[2].strip("0"):
        raise Rejection(
            Code.INVALID_AMOUNT,
            f"amount: {shown(figure)} is not a whole number of minor units; leave out "
            '--minor-units, and for fractions of one set [input] amount_format = "minor_units"',
        )


def describe_unit(options: FileOptions, mapping: InputMapping) -> str:
    if options.minor_units:
        return "minor units"
    return {
        "minor_units": "minor units, as [input] says",
        "scaled": f"scaled by {mapping.amount_scale} decimals, as [input] says",
        "base64": "base64, as [input] says",
    }.get(mapping.amount_format, "major units")


class NamedUnit:
    """Stops a run whose amounts have a name, as `amount_cents`, for a unit that no flag gives."""

    def __init__(self, names: Iterable[str], options: FileOptions, rulebook: Rulebook) -> None:
        is_unit_given = options.minor_units or rulebook.terms.input.amount_format != "auto"
        named = (name for name in names if _MINOR(_words(name)) or _MICROS(_words(name)))
        self._name = "" if is_unit_given else next(named, "")
        self._is_micros = bool(_MICROS(_words(self._name)))
        self._decimals = rulebook.sender_decimals

    @property
    def is_watching(self) -> bool:
        return bool(self._name)

    def check(self, transaction: Transaction) -> None:
        if not self._name or not transaction.amount.strip("-0."):
            return
        unit, remedy = "minor units", "add --minor-units"
        if self._is_micros:
            unit = "micros"
            remedy = 'set amount_format = "scaled" and amount_scale = 6 under [input]'
        elif not self._decimals.get(transaction.currency):
            return  # a yen is its own minor unit
        raise HalfcentError(
            f"{shown(self._name)} is named as {unit}. If its amounts are {unit}, {remedy}. "
            'If they are major units, set amount_format = "decimal" under [input].'
        )


def _words(name: str) -> str:
    return _WORD_GAP.sub(" ", name).lower()
