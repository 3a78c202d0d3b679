"""Avro in the Confluent wire format, turned into JSON with its decimals intact."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import fastavro
import msgspec
from fastavro.read import LOGICAL_READERS
from msgspec import Raw

from halfcent.decoding.amounts import unscaled_text
from halfcent.decoding.avro_schemas import EXACT_DECIMAL, SCHEMA_ERRORS, parse_schema
from halfcent.decoding.declared import schema_of_values
from halfcent.decoding.framing import Unframed, is_framed
from halfcent.decoding.registry import Registry
from halfcent.money.amounts import AmountRangeError, parse_amount, plain
from halfcent.records.envelope import Headers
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
    """`fetch` does the I/O ahead of time, so that `unframe` does none."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._schemas: dict[int, Any] = {}
        self._unusable: dict[int, str] = {}

    def is_missing_any(self, records: Iterable[tuple[bytes | None, Headers]]) -> bool:
        return bool(self._unknown_ids(records))

    def _unknown_ids(self, records: Iterable[tuple[bytes | None, Headers]]) -> set[int]:
        """An id that was not found is asked for again: it may have been registered since."""
        ids = {int.from_bytes(v[1:5]) for v, headers in records if v and is_framed(v, headers)}
        return ids - self._schemas.keys()

    def fetch(self, records: Iterable[tuple[bytes | None, Headers]]) -> None:
        if len(self._unusable) > _UNUSABLE_KEPT_MAX:
            self._unusable.clear()
        for schema_id in self._unknown_ids(records):
            registered = self._registry.by_id(schema_id)
            if registered is not None:
                try:
                    self._schemas[schema_id] = parse_schema(registered, self._registry)
                except SCHEMA_ERRORS as error:
                    self._unusable[schema_id] = f"cannot be used ({str(error)[:200]})"

    def unframe(self, value: bytes, headers: Headers) -> Unframed:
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
        return Unframed(encoded, schema_of_values(document))


def _malformed(problem: str) -> Rejection:
    return Rejection(
        Code.MALFORMED_RECORD, f"record: {problem}; check the producer and schema_registry_url"
    )
