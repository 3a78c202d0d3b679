"""Settled events as Avro, in the Schema Registry's framing. schemas/settled.avsc is this schema.

Events are made and read as JSON everywhere else, and change their format only at the topic.
"""

import io
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec
from msgspec import Raw

from halfcent.errors import ConfigError, how_to_install
from halfcent.money.amounts import EXACT, plain, unit_at
from halfcent.records.event import SettledEvent, decode_event, written_time

PRECISION, SCALE = 38, 9

_SCHEMA_VERSION = 1
"""A new field needs a default, a higher version, and this schema kept for reading."""
_FRAME_BYTES = 5


def _record(name: str, *fields: dict[str, Any]) -> dict[str, Any]:
    return {"type": "record", "name": name, "fields": list(fields)}


def _field(name: str, kind: Any = "string", **more: Any) -> dict[str, Any]:
    return {"name": name, "type": kind, **more}


def _optional(name: str, kind: Any = "string", **more: Any) -> dict[str, Any]:
    return _field(name, ["null", kind], default=None, **more)


def _flag(name: str) -> dict[str, Any]:
    return _field(name, "boolean", default=False)


def _array(items: Any) -> dict[str, Any]:
    return {"type": "array", "items": items}


_NET_AND_TAX = _field("net"), _field("tax")
_TAX = _record(
    "Tax",
    *map(_optional, ("category", "rate")),
    *_NET_AND_TAX,
    _optional("name"),
    _flag("withheld"),
)
_INVOICE = _record(
    "Invoice",
    _field("lines", _array(_record("Line", _optional("id"), *_NET_AND_TAX))),
    _field("taxes", _array(_TAX)),
    *_NET_AND_TAX,
    _field("rounding_amount"),
    *map(_optional, ("allowances", "charges", "withheld", "prepaid", "due")),
    _optional("converted", _record("Converted", *_NET_AND_TAX, _field("taxes", _array("Tax")))),
)
_CONVERSION = _record(
    "Conversion", _field("unrounded"), _field("rates", {"type": "map", "values": "string"})
)
_PART = _record("Part", _field("party"), _field("amount"), _optional("refunded_by"))
_REFUND = _record("Refund", *map(_field, ("of", "refunded", "remaining")), _optional("difference"))
_DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": PRECISION, "scale": SCALE}

SCHEMA = {"namespace": "halfcent"} | _record(
    "SettledEvent",
    _field("schema_version", "int", doc="By this, halfcent reads the event with no registry."),
    _field("id"),
    _optional("account"),
    *map(_field, ("amount", "currency")),
    _field("settled_amount", _DECIMAL),
    _field("settled_decimals", "int", doc="How many decimals settled_amount is written with."),
    _field("settled_currency"),
    _optional("settled_minor_units", doc="A whole number, which can exceed 64 bits."),
    *map(_field, ("drift", "policy", "policy_version", "source")),
    _optional("metadata", doc="JSON, as the sender wrote it."),
    _field("booked_on", {"type": "int", "logicalType": "date"}),
    *map(_flag, ("late", "shadow")),
    _optional("time", {"type": "long", "logicalType": "timestamp-millis"}),
    _optional("conversion", _CONVERSION),
    _optional("invoice", _INVOICE),
    _optional("split", _array(_PART)),
    _optional("refund", _REFUND),
    *map(_optional, ("charged", "deviation", "void_of", "reason")),
)


def fits(settled_amount: Decimal) -> bool:
    """
    >>> fits(Decimal("1.500000000000000000")), fits(Decimal("1e-10")), fits(Decimal("1e29"))
    (True, False, False)
    """
    is_coarse = not EXACT.remainder(settled_amount, unit_at(SCALE))
    return is_coarse and settled_amount.copy_abs() < 10 ** (PRECISION - SCALE)


@cache
def library() -> tuple[Any, Any]:
    """Give fastavro, and the schema as it has parsed it. Raises ConfigError."""
    try:
        import fastavro
    except ImportError as error:
        raise ConfigError(
            f"settled events in Avro need the extra `avro` ({error}); {how_to_install('avro')}"
        ) from None
    return fastavro, fastavro.parse_schema(SCHEMA)


def as_avro(written: bytes, schema_id: int) -> bytes:
    """Takes an event as JSON. Its settled amount must be one that `fits`."""
    event, (fastavro, schema) = decode_event(written), library()
    metadata, event.metadata = bytes(event.metadata), Raw(b"null")
    units = int(EXACT.scaleb(Decimal(event.settled_amount), SCALE))
    minor_units = event.settled_minor_units
    fields = msgspec.to_builtins(event, builtin_types=[Raw]) | {
        "schema_version": _SCHEMA_VERSION,
        "settled_amount": units.to_bytes(units.bit_length() // 8 + 1, signed=True),
        "settled_decimals": len(event.settled_amount.partition(".")[2]),
        "settled_minor_units": None if minor_units is None else str(minor_units),
        "metadata": None if metadata == b"null" else metadata.decode(),
        "booked_on": date.fromisoformat(event.booked_on or ""),
        "time": datetime.fromisoformat(event.time) if event.time else None,
    }
    stream = io.BytesIO()
    stream.write(schema_id.to_bytes(_FRAME_BYTES))  # a zero byte, and then the id
    fastavro.schemaless_writer(stream, schema, fields)
    return stream.getvalue()


def as_json(value: bytes | None) -> bytes:
    """Give a record of a settled topic as JSON. Any but an event in Avro stays as it is."""
    if not (value and value[0] == 0):
        return value or b""
    fastavro, schema = library()
    try:
        fields = fastavro.schemaless_reader(io.BytesIO(value[_FRAME_BYTES:]), schema, None)
        return _written(fields) if fields["schema_version"] == _SCHEMA_VERSION else value
    except Exception:  # fastavro has no error type of its own for damaged data
        return value


def _written(fields: dict[str, Any]) -> bytes:
    settled = EXACT.quantize(fields["settled_amount"], unit_at(fields["settled_decimals"]))
    fields |= {
        "settled_amount": plain(settled),
        "settled_minor_units": fields["settled_minor_units"] and int(fields["settled_minor_units"]),
        "metadata": Raw(fields["metadata"] or "null"),
        "booked_on": fields["booked_on"].isoformat(),
        "time": fields["time"] and written_time(fields["time"]),
    }
    return msgspec.json.encode(msgspec.convert(fields, SettledEvent))
