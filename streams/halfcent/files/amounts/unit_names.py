"""Watching for amounts whose name, such as `amount_cents`, gives a unit that no flag does."""

import re
from collections.abc import Iterable

from halfcent.errors import HalfcentError, shown
from halfcent.files.encodings import as_western
from halfcent.files.options import FileOptions
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import Transaction

_MINOR = re.compile(
    r"(?<!and )(?<!per )\b(amount|amt|total|price|value)?(in)?"
    r"(cents?|centavos|centimes|c[eé]ntimos|centesimi|pence|pennies|paise|paisa|kobo|[öø]re|rappen"
    r"|groszy?|kope[ck]+s|minor(units?)?|sub ?units?|(smallest|lowest) (currency )?units?)\b"
).search
_MICROS = re.compile(r"micros\b").search
_WORD_GAP = re.compile(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])")


class NamedUnit:
    """Stops the run if all figures are whole. Fractions suggest a stale name, and get a note."""

    def __init__(self, names: Iterable[str], options: FileOptions, rulebook: Rulebook) -> None:
        is_unit_given = options.minor_units or rulebook.terms.input.amount_format != "auto"
        named = (n for n in map(as_western, names) if _MINOR(_words(n)) or _MICROS(_words(n)))
        self._name = "" if is_unit_given else next(named, "")
        self._is_micros = bool(_MICROS(_words(self._name)))
        self._decimals = rulebook.sender_decimals
        self._on_note = options.on_note
        self._has_figures = self._has_fractions = False

    @property
    def is_watching(self) -> bool:
        return bool(self._name) and not self._has_fractions

    def add(self, transaction: Transaction) -> None:
        if not self.is_watching or not transaction.amount.strip("-0."):
            return
        if not (self._is_micros or self._decimals.get(transaction.currency)):
            return  # a yen is its own minor unit
        self._has_figures = True
        if transaction.amount.partition(".")[2].strip("0"):
            self._has_fractions = True
            remedy = 'set amount_format = "minor_units" under [input]'
            self._on_note(self._advice("has fractions, so it is read as major units", remedy))

    def check(self) -> None:
        if self._has_figures and not self._has_fractions:
            raise HalfcentError(self._advice("holds whole numbers", "add --minor-units"))

    def _advice(self, finding: str, remedy: str) -> str:
        unit = "minor units"
        if self._is_micros:
            unit, remedy = (
                "micros",
                'set amount_format = "scaled" and amount_scale = 6 under [input]',
            )
        return (
            f"{shown(self._name)} is named as {unit}, and {finding}. If they are {unit}, {remedy}. "
            'If they are major units, set amount_format = "decimal" under [input].'
        )


def _words(name: str) -> str:
    return _WORD_GAP.sub(" ", name).lower()
