"""What a format has to do, and the extra that each needs."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from msgspec import Raw

from halfcent.decoding.registry.framing import Unframed
from halfcent.decoding.registry.lookup import Source
from halfcent.decoding.values.amounts import unscaled_text
from halfcent.errors import UnreachableError, how_to_install
from halfcent.money.amounts import (
    DIGITS_AFTER_POINT_MAX,
    DIGITS_BEFORE_POINT_MAX,
    EXACT,
    AmountRangeError,
    parse_amount,
    plain,
)

_MODULES = {"AVRO": "avro", "JSON": "json_schema", "PROTOBUF": "protobuf"}
_USUAL_BYTES_MAX = 16
_IN_RANGE_BELOW = 10**DIGITS_BEFORE_POINT_MAX


class Reads(Protocol):
    def __call__(self, body: bytes, after_id: bytes | None, /) -> Unframed:
        """`after_id` is the rest of the header that held the id. Bad data may raise anything."""


class MissingExtraError(UnreachableError):
    """No fault of the record's, so its partition waits as it does for the registry."""


def preparer(schema_type: str) -> Callable[[Source], Reads] | None:
    """Give what makes a schema ready to read with. For a bad schema, that may raise anything."""
    if (name := _MODULES.get(schema_type)) is None:
        return None
    try:
        module = importlib.import_module(f"{__package__}.{name}")
    except ImportError as error:
        raise MissingExtraError(
            f"the input has {name.capitalize()} records, which need the extra `{name}` ({error}) "
            f"and then a restart; {how_to_install(name)}"
        ) from None
    prepare: Callable[[Source], Reads] = module.prepare
    return prepare


def exact_decimal(unscaled: bytes, scale: int) -> Raw:
    if (
        len(unscaled) <= _USUAL_BYTES_MAX
        and type(scale) is int
        and 0 <= scale <= DIGITS_AFTER_POINT_MAX
    ):
        number = int.from_bytes(unscaled, signed=True)
        if abs(number) < _IN_RANGE_BELOW:
            return Raw(plain(EXACT.scaleb(number, -scale)).encode())
    text = unscaled_text("decimal field", unscaled, scale)
    with suppress(AmountRangeError):  # then it stays whole, with its exponent
        text = plain(parse_amount(text))
    return Raw(text.encode())
