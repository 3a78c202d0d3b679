"""Reading an amount by its type, as a decimal in its currency's major unit."""

import base64
import re
from decimal import Decimal

from msgspec.structs import replace

from halfcent.decoding.documents.changes import Change
from halfcent.decoding.documents.declared import Declared, Kind, Schema
from halfcent.errors import shown
from halfcent.money.currencies import currency_code
from halfcent.policies.fields import MONEY_FORMS, Form
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.json_paths import Located, Members, find, members_of, text_of
from halfcent.records.rejection import Code, Rejection, checked_amount, missing

_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_INTEGER = re.compile(r"-?[0-9]{1,40}").fullmatch
_UNSCALED_BYTES_MAX = 128
_NANOS = ("nanos", "nano")
_CURRENCY_KEYS = ("currencyCode", "currency_code", "currency")
_MONGO_NUMBERS = ("$numberDecimal", "$numberLong", "$numberInt", "$numberDouble")

COMPANIONS: dict[str, tuple[str, ...]] = {
    "units": _NANOS,
    **dict.fromkeys(_NANOS, ("units",)),
    **dict.fromkeys(("value", "unscaled", "unscaledValue", "unscaled_value"), ("scale",)),
}
"""A field with such a name is only part of an amount if its object also has a companion."""


def could_be_base64(text: str) -> bool:
    return bool(text and _BASE64.fullmatch(text))


def unscaled_text(field: str, unscaled: bytes, scale: int) -> str:
    """Write a two's-complement integer, at a scale, as a decimal number."""
    if len(unscaled) > _UNSCALED_BYTES_MAX:
        raise Rejection(
            Code.AMOUNT_OUT_OF_RANGE,
            f"{field}: a decimal of {len(unscaled)} bytes is out of range; check the producer",
        )
    return f"{int.from_bytes(unscaled, signed=True)}E{-scale}"


def currency_in(value: bytes | None) -> str | None:
    """Give the currency that an amount in units and nanos names itself."""
    members = members_of(value)
    named = next(filter(None, (find(members, key) for key in _CURRENCY_KEYS)), None)
    return currency_code(text_of(named)) if named and _is_money(members) else None


class AmountReader:
    """Raises Rejection, which names the field and the setting that would read it."""

    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self._form = mapping.amount_format
        self._scale = mapping.amount_scale
        self._trusts_defaults = mapping.trust_defaults
        self._decimals = rulebook.sender_decimals
        self.has_unit = self._form in ("scaled", "minor_units")
        self._without_unit = self
        if self._form not in ("auto", "decimal"):
            form = "auto" if self._form == "base64" else "decimal"
            self._without_unit = AmountReader(
                replace(mapping, amount_format=form, amount_scale=None), rulebook
            )

    def for_form(self, form: Form) -> "AmountReader":
        """Quantities, weights and rates are in no unit, whatever `amount_format` says."""
        return self if form in MONEY_FORMS else self._without_unit

    def read(
        self, field: str, located: Located, declares: Schema, currency: str, change: Change
    ) -> str:
        """Give the amount in plain notation, in the currency's major unit."""
        if located.names[-1] in COMPANIONS:
            self._check_is_whole_amount(field, located, currency)
        if (opening := located.value[:1]) == b"{":
            text = self._of_object(field, located, declares, currency, change.is_from_connect)
            return self.in_unit(field, text, currency)
        declared = declares(located.names)
        # Connect wrote the event's fields, but not any JSON that is nested in their strings.
        may_be_from_connect = (
            change.is_from_connect and located.strings_entered <= change.strings_entered
        )
        is_string = opening == b'"'
        text = text_of(located.value) if is_string else located.value.decode()
        text = self.of_scalar(field, text, is_string, declared, may_be_from_connect)
        return self.in_unit(field, text, currency)

    def of_scalar(
        self,
        field: str,
        text: str,
        is_string: bool,
        declared: Declared | None,
        may_be_from_connect: bool,
    ) -> str:
        """Read a number or a string. Kafka Connect writes decimals as base64 strings."""
        if declared and declared.kind is Kind.FLOAT:
            raise _invalid(
                field,
                "it is a binary float, which has already lost digits; use a decimal or a string",
            )
        if not is_string:
            return text
        if declared.kind is Kind.BYTES if declared else self._form == "base64":
            given = {"base64": self._scale, "scaled": 0}.get(self._form)
            scale = (declared and declared.scale) or given
            if scale is None:
                raise _unknown_scale(field, text)
            return of_bytes(field, text, str(scale))
        # Without its schema, a change event's "1234" could as well be three bytes.
        may_be_bytes = self._form != "decimal" and (may_be_from_connect or text.endswith("="))
        is_count = self.has_unit and _INTEGER(text)
        if may_be_bytes and not (declared or is_count) and could_be_base64(text):
            raise _unknown_scale(field, text)
        return text

    def may_be_default(self, amount: str, declared: Declared, currency: str) -> bool:
        """Whether an amount that has been read is the default that may stand in for a null."""
        if (default := declared.default) is None or self._trusts_defaults:
            return False
        try:
            text = self.of_scalar("", text_of(default), default.startswith(b'"'), declared, False)
            return Decimal(self.in_unit("", text, currency)) == Decimal(amount)
        except Rejection:
            return True

    def in_unit(self, field: str, text: str, currency: str) -> str:
        text = checked_amount(field, text)
        if not self.has_unit:
            return text
        return checked_amount(field, f"{text}E-{self.unit_decimals(currency)}")

    def unit_decimals(self, currency: str) -> int:
        decimals = self._scale if self._form == "scaled" else self._decimals.get(currency)
        if decimals is None:
            raise Rejection(
                Code.NO_MINOR_UNIT if currency in self._decimals else Code.UNKNOWN_CURRENCY,
                f"currency: {shown(currency)} has no known minor unit to count the amount in; "
                "correct it, or give it decimals under [currencies]",
            )
        return decimals

    def _of_object(
        self, field: str, located: Located, declares: Schema, currency: str, is_from_connect: bool
    ) -> str:
        members = members_of(located.value)
        if _is_money(members):
            return self._of_money(field, members, currency_in(located.value), currency)
        if len(members) == 1 and (number := find(members, next(iter(members)))):
            declared = declares((*located.names, *members))
            is_typed_text = members.keys() == {"value"} and declared and declared.kind is Kind.TEXT
            if is_typed_text or members.keys() <= set(_MONGO_NUMBERS):
                return text_of(number)
        scale, value = find(members, "scale"), find(members, "value")
        if scale is None or value is None or not value.startswith(b'"'):
            raise _invalid(
                field,
                f"{shown(located.value.decode())} is not a decimal number; under [input], give the "
                "path of the number in it",
            )
        declared, encoded = declares((*located.names, "value")), text_of(value)
        is_known = (
            declared.kind is Kind.BYTES if declared else is_from_connect or self._form == "base64"
        )
        if not is_known and (declared or _INTEGER(encoded)):
            raise _invalid(
                field,
                f"its value {shown(encoded)} may be digits or base64; under [input], set "
                'amount_format = "base64", or give the path of the value with amount_format = '
                '"scaled" and amount_scale',
            )
        return of_bytes(field, encoded, text_of(scale))

    def _of_money(self, field: str, members: Members, named: str | None, currency: str) -> str:
        if self.has_unit:
            raise _invalid(field, "it has units and nanos; remove amount_format under [input]")
        if named not in (None, currency):
            raise _invalid(
                field,
                f"it is in {shown(named or '')}, and not in {shown(currency)}; give the path of "
                "its currency under [input]",
            )
        parts = (find(members, "units"), find(members, "nanos") or find(members, "nano"))
        if not any(parts) and not members.keys() <= set(_CURRENCY_KEYS):
            raise missing(field, "its units and nanos are null; fill them in")
        texts = [text_of(part or b"0") for part in parts]
        if all(map(_INTEGER, texts)):
            units, nanos = map(int, texts)
            if abs(nanos) < 10**9 and units * nanos >= 0:
                sign = "-" * (units < 0 or nanos < 0)
                return f"{sign}{abs(units)}.{abs(nanos):09d}".rstrip("0")
        raise _invalid(
            field,
            "its units and nanos must be integers of one sign, with nanos below a billion; "
            "check the producer",
        )

    def _check_is_whole_amount(self, field: str, located: Located, currency: str) -> None:
        for name in COMPANIONS[located.names[-1]]:
            written = find(located.siblings, name)
            companion = text_of(written or b"0")
            if name == "scale":
                is_part = bool(written) and self._is_other_scale(companion, located, currency)
            else:
                is_fraction = located.names[-1] in _NANOS and name in located.siblings
                is_part = is_fraction or bool(companion.strip("-0."))
            if is_part:
                raise _invalid(
                    field,
                    f"it is only part of the amount, as {name} is {shown(companion)}; "
                    "under [input], give the path of the object that holds both"
                    + ', or set amount_format = "scaled" and that amount_scale'
                    * (name == "scale"),
                )

    def _is_other_scale(self, scale: str, located: Located, currency: str) -> bool:
        """Whether the scale beside a value is not the one that it would be read at."""
        if self._form == "decimal" or not _INTEGER(scale):
            return False
        if not self.has_unit and b"." in located.value:
            return False  # it has its point already
        decimals = self.unit_decimals(currency) if self.has_unit else self._scale or 0
        is_divisor = self._form == "minor_units" and int(scale) == 10**decimals
        return int(scale) != decimals and not is_divisor


def _is_money(members: Members) -> bool:
    """In JSON, google.type.Money leaves out whichever of its fields is zero."""
    is_zero = len(members) == 1 and members.keys() <= set(_CURRENCY_KEYS[:2])
    has_number = not members.keys().isdisjoint(("units", *_NANOS))
    return is_zero or (has_number and members.keys() <= {"units", *_NANOS, *_CURRENCY_KEYS})


def of_bytes(field: str, encoded: str, scale: str) -> str:
    if not could_be_base64(encoded) or not re.fullmatch(r"-?[0-9]{1,9}", scale):
        raise _invalid(
            field,
            f"{shown(encoded)} at scale {shown(scale)} is not a base64 decimal; "
            "check the producer, or amount_format under [input]",
        )
    return unscaled_text(field, base64.b64decode(encoded), int(scale))


def _unknown_scale(field: str, text: str) -> Rejection:
    return _invalid(
        field,
        f"{shown(text)} may be base64 decimal bytes, and their scale is not known; under [input] "
        'set amount_format = "base64" and amount_scale, or amount_format = "decimal" if amounts '
        "are text",
    )


def _invalid(field: str, problem: str) -> Rejection:
    return Rejection(Code.INVALID_AMOUNT, f"{field}: {problem}")
