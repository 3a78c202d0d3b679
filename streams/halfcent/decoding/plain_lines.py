"""Reading lines that have only an id, a price and one tax rate, from objects decoded whole."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.decoding.mapped.items import ItemRules
from halfcent.decoding.values.amounts import COMPANIONS
from halfcent.money.amounts import EXACT, ZERO, is_plain, plain
from halfcent.policies.kinds.invoice.lines import Line
from halfcent.policies.terms import TAX_RATE_FORMATS
from halfcent.records.transaction import NAME_LENGTH_MAX

WrittenLine = dict[str, Any]

_SETTINGS = ("id", "amount", "quantity", "unit_price", "tax_rate", "tax_category")
# In characters. Within these, no price and no total of a thousand lines has too many digits.
_MONEY_LENGTH_MAX, _QUANTITY_LENGTH_MAX, _RATE_LENGTH_MAX = 16, 10, 8
_POWERS_OF_TEN = [10**digits for digits in range(_MONEY_LENGTH_MAX + 1)]


class OddLineError(ValueError):
    """Only the general reader can tell what becomes of this line."""


class PlainLineReader:
    def __init__(self, rules: ItemRules) -> None:
        self._rules = rules
        self.names = [rules.paths[f"line_{setting}"] for setting in _SETTINGS]
        """Of the members that it reads."""

    @property
    def suits_mapping(self) -> bool:
        """Each figure must be a member of the line itself, and need no warning and no schema."""
        form = self._rules.mapping.amount_format
        return (
            form != "base64"
            and all(name and "." not in name and name not in COMPANIONS for name in self.names)
            and not (form == "auto" and any(map(names_minor_units, self.names)))
        )

    def read(self, written: list[WrittenLine], currency: str) -> list[Line]:
        """Raises OddLineError or Rejection."""
        has_unit, rate_format = self._rules.money.has_unit, self._rules.mapping.tax_rate_format
        at_id, at_amount, at_quantity, at_price, at_rate, at_category = self.names
        lines = []
        for members in written:
            line_id, category = members.get(at_id), members.get(at_category)
            amount, unit_price = members.get(at_amount), members.get(at_price)
            quantity, rate = members.get(at_quantity), members.get(at_rate)
            if has_unit:
                amount, unit_price = (self._in_unit(n, currency) for n in (amount, unit_price))
            line = Line(
                None if line_id is None else _name(line_id),
                None if amount is None else _figure(amount, _MONEY_LENGTH_MAX),
                None if quantity is None else _figure(quantity, _QUANTITY_LENGTH_MAX),
                None if unit_price is None else _figure(unit_price, _MONEY_LENGTH_MAX),
                ZERO if rate is None else _rate(rate, rate_format),
                None if category is None else _name(category),
            )
            if line.quantity is None or line.unit_price is None:
                if amount is None or quantity is not None or unit_price is not None:
                    raise OddLineError
            elif amount is not None and line.amount != EXACT.multiply(
                line.quantity, line.unit_price
            ):
                raise OddLineError
            lines.append(line)
        return lines

    def _in_unit(self, value: object, currency: str) -> str | None:
        if value is None:
            return None
        return self._rules.money.in_unit("", plain(_figure(value, _MONEY_LENGTH_MAX)), currency)


def _name(value: object) -> str:
    if type(value) in (str, int) and 1 <= len(name := str(value)) <= NAME_LENGTH_MAX:
        return name
    raise OddLineError


def _figure(value: object, length_max: int) -> Decimal:
    if type(value) is int:
        if abs(value) < _POWERS_OF_TEN[length_max]:
            return Decimal(value)
    elif isinstance(value, str) and len(value) <= length_max and is_plain(value):
        return Decimal(value)
    raise OddLineError


@lru_cache(maxsize=256, typed=True)
def _rate(value: object, rate_format: str | None) -> Decimal:
    """A sender has few rates. An array or an object raises TypeError, as it has no hash."""
    rate = _figure(value, _RATE_LENGTH_MAX)
    if rate and rate_format:
        rate = _figure(plain(EXACT.scaleb(rate, TAX_RATE_FORMATS[rate_format])), _RATE_LENGTH_MAX)
    if not 0 <= rate <= 100 or (0 < rate < 1 and not rate_format):
        raise OddLineError
    return rate or ZERO
