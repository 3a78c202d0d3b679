"""Protobuf, turned into JSON with the .proto's own names, and integers as numbers."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

import msgspec
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from halfcent.decoding.documents.declared import Message, schema_of_values
from halfcent.decoding.registry.formats import Reads, exact_decimal
from halfcent.decoding.registry.framing import Unframed
from halfcent.decoding.registry.lookup import Source
from halfcent.decoding.registry.protobuf_schemas import parse_schema
from halfcent.records.rejection import Code, Rejection

_NESTING_MAX = 100
_VARINT_BYTES_MAX = 5
_FIELDS_MAX = 250_000
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_ONLY_FIELD = {f"google.protobuf.{kind}Value": "value" for kind in _WRAPPED} | {
    "google.protobuf.Struct": "fields",
    "google.protobuf.ListValue": "values",
}


def prepare(source: Source) -> Reads:
    file, pool = parse_schema(source)

    @cache
    def class_at(indexes: tuple[int, ...]) -> Any:
        names, messages = [file.package], file.message_type
        for index in indexes:
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return GetMessageClass(pool.FindMessageTypeByName(".".join(filter(None, names))))

    def read(body: bytes, after_id: bytes | None) -> Unframed:
        if after_id is None:
            indexes, body = _split_indexes(body)
        else:
            indexes, _ = _split_indexes(after_id or b"\0")
        document = _Walk().message(class_at(indexes).FromString(body))
        return Unframed(msgspec.json.encode(document), schema_of_values(document))

    return read


def _split_indexes(data: bytes) -> tuple[tuple[int, ...], bytes]:
    """The way to the message in its file: a count and as many positions. None means the first."""
    count, at = _varint(data, 0)
    if count > _NESTING_MAX:
        raise ValueError(f"it has {count} message indexes")
    indexes = []
    for _ in range(count):
        index, at = _varint(data, at)
        indexes.append(index)
    return tuple(indexes) or (0,), data[at:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    zigzag = 0
    for position, byte in enumerate(data[at : at + _VARINT_BYTES_MAX]):
        zigzag |= (byte & 0x7F) << 7 * position
        if byte < 0x80:
            if zigzag & 1:
                break
            return zigzag >> 1, at + position + 1
    raise ValueError("its message indexes are damaged")


class _Walk:
    """Counts fields, since two bytes can stand for a message with any number of zeros."""

    def __init__(self) -> None:
        self._fields = 0

    def message(self, message: Any) -> object:
        kind = message.DESCRIPTOR
        self._fields += len(kind.fields)
        if self._fields > _FIELDS_MAX:
            raise Rejection(
                Code.TOO_LARGE, f"record: it has over {_FIELDS_MAX:,} fields; send smaller records"
            )
        for unknown in UnknownFieldSet(message):  # type: ignore[attr-defined]
            # The parser sets such a value aside, and the field would read as zero.
            field = kind.fields_by_number.get(unknown.field_number)
            if field and not field.enum_type:
                raise ValueError(f"{field.name} was written as another type")
        if kind.full_name == "confluent.type.Decimal":
            return exact_decimal(message.value, message.scale)
        if kind.full_name == "google.protobuf.Value":
            name = message.WhichOneof("kind")
            return None if name in (None, "null_value") else self._field(message, name)
        if name := _ONLY_FIELD.get(kind.full_name):
            return self._field(message, name)
        present = (f.name for f in kind.fields if not f.has_presence or message.HasField(f.name))
        values = ((name, self._field(message, name)) for name in present)
        fields = Message({name: v for name, v in values if v or not isinstance(v, str | bytes)})
        fields.time = _time_of(kind.full_name, message)
        if len(kind.fields) > 1:  # a message of one field is there to show that it is set
            fields.maybe_unset = [
                name
                for name, v in fields.items()
                if not (v or kind.fields_by_name[name].has_presence)
            ]
        return fields

    def _field(self, message: Any, name: str) -> object:
        field, value = message.DESCRIPTOR.fields_by_name[name], getattr(message, name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            # A map's order changes from run to run.
            return {_key(key): self._value(inner, value[key]) for key in sorted(value)}
        if field.is_repeated:
            return [self._value(field, item) for item in value]
        return self._value(field, value)

    def _value(self, field: Any, value: Any) -> object:
        if field.message_type:
            return self.message(value)
        if field.enum_type:
            # One with no name stays a number, as in Protobuf's own JSON.
            named = field.enum_type.values_by_number.get(value)
            return named.name if named else value
        if field.type == field.TYPE_STRING and isinstance(value, bytes):
            return value.decode()  # proto2 lets bad UTF-8 through as bytes
        return value


def _time_of(type_name: str, message: Any) -> str | None:
    if type_name == "google.type.Date":
        return f"{message.year:04}-{message.month:02}-{message.day:02}"
    if type_name == "google.protobuf.Timestamp":
        with suppress(OverflowError):  # it is then refused as no time
            since = timedelta(seconds=message.seconds, microseconds=message.nanos // 1000)
            return (datetime.fromtimestamp(0, UTC) + since).isoformat()
    return None


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)
