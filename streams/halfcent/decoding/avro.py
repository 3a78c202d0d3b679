"""Avro in the Confluent wire format, turned into JSON with its decimals intact."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import fastavro
import msgspec
from fastavro.read import LOGICAL_READERS
from msgspec import Raw

from halfcent.decoding.avro_schemas import EXACT_DECIMAL, SCHEMA_ERRORS, parse_schema
from halfcent.decoding.connect import unscaled_text
from halfcent.decoding.decoder import is_avro
from halfcent.decoding.registry import Registry
from halfcent.money.amounts import AmountRangeError, parse_amount, plain
from halfcent.records.rejection import Code, Rejection

_UNUSABLE_KEPT_MAX = 10_000


def _read_decimal(data: bytes, schema: Any, _reader_schema: object) -> Raw:
    """fastavro's own reader rounds to the schema's precision, which no policy asked for."""
    text = unscaled_text("decimal field", data, schema.get("scale", 0))
    with suppress(AmountRangeError):  # then it stays whole, with its exponent
        text = plain(parse_amount(text))
    return Raw(text.encode())


LOGICAL_READERS[f"bytes-{EXACT_DECIMAL}"] = _read_decimal
LOGICAL_READERS[f"fixed-{EXACT_DECIMAL}"] = _read_decimal


class AvroReader:
    """`fetch` does the I/O ahead of time, so that `to_json` does none."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._schemas: dict[int, Any] = {}
        self._unusable: dict[int, str] = {}

    def unknown_ids(self, values: Iterable[bytes | None]) -> set[int]:
        """An id that was not found is asked for again: it may have been registered since."""
        ids = {int.from_bytes(value[1:5]) for value in values if value and is_avro(value)}
        return ids - self._schemas.keys()

    def fetch(self, schema_ids: Iterable[int]) -> None:
        """Blocks, and raises UnreachableError."""
        if len(self._unusable) > _UNUSABLE_KEPT_MAX:
            self._unusable.clear()
        for schema_id in schema_ids:
            registered = self._registry.by_id(schema_id)
            if registered is not None:
                try:
                    self._schemas[schema_id] = parse_schema(registered, self._registry)
                except SCHEMA_ERRORS as error:
                    self._unusable[schema_id] = f"cannot be used ({str(error)[:200]})"

    def to_json(self, value: bytes, amount_path: str) -> bytes:
        schema_id = int.from_bytes(value[1:5])
        if schema_id not in self._schemas:
            problem = self._unusable.get(schema_id, "is not in the registry")
            raise _malformed(f"its schema, id {schema_id}, {problem}")
        body = io.BytesIO(value[5:])
        try:
            document = fastavro.schemaless_reader(body, self._schemas[schema_id], None)
            encoded = msgspec.json.encode(document)
        except Rejection:
            raise
        except Exception as error:  # fastavro has no error type of its own for damaged data
            raise _malformed(f"it does not fit schema {schema_id} ({error!r:.100})") from None
        if body.read(1):
            raise _malformed(f"it has more bytes than schema {schema_id} describes")
        _check_amount_type(document, amount_path)
        return encoded


def _check_amount_type(document: Any, path: str) -> None:
    """JSON would hide that the amount was a binary float, or bytes with no scale."""
    for name in path.split("."):
        document = document.get(name) if isinstance(document, dict) else None
    if isinstance(document, float):
        raise Rejection(
            Code.INVALID_AMOUNT,
            f"{path}: it is an Avro float, which has already lost digits; "
            "use the decimal logical type or a string",
        )
    if isinstance(document, bytes):
        raise Rejection(
            Code.INVALID_AMOUNT,
            f"{path}: it is bytes with no known scale; give the field the decimal logical type",
        )


def _malformed(problem: str) -> Rejection:
    return Rejection(
        Code.MALFORMED_RECORD, f"record: {problem}; check the producer and schema_registry_url"
    )
