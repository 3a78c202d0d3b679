"""Avro, turned into JSON with its decimals intact."""

import io
from typing import Any

import fastavro
import msgspec
from fastavro.read import LOGICAL_READERS
from msgspec import Raw

from halfcent.decoding.documents.declared import Ticks, schema_of_values
from halfcent.decoding.registry.avro_schemas import (
    EXACT_DECIMAL,
    TICKS,
    defaults_of,
    parse_schema,
)
from halfcent.decoding.registry.formats import Reads, exact_decimal
from halfcent.decoding.registry.framing import Unframed
from halfcent.decoding.registry.lookup import Source


def _read_decimal(data: bytes, schema: Any, _reader_schema: object) -> Raw:
    """fastavro's own reader rounds to the schema's precision, which no policy asked for."""
    return exact_decimal(data, schema.get("scale", 0))


def _read_ticks(number: int, schema: Any, _reader_schema: object) -> Ticks:
    ticks = Ticks(number)
    ticks.unit = schema["unit"]
    return ticks


_encode = msgspec.json.Encoder(enc_hook=int).encode

LOGICAL_READERS[f"int-{TICKS}"] = _read_ticks
LOGICAL_READERS[f"long-{TICKS}"] = _read_ticks
LOGICAL_READERS[f"bytes-{EXACT_DECIMAL}"] = _read_decimal
LOGICAL_READERS[f"fixed-{EXACT_DECIMAL}"] = _read_decimal


def prepare(source: Source) -> Reads:
    schema, defaults = parse_schema(source), defaults_of(source)

    def read(body: bytes, _after_id: bytes | None) -> Unframed:
        stream = io.BytesIO(body)
        document = fastavro.schemaless_reader(stream, schema, None)
        if stream.read(1):
            raise ValueError("it has more bytes than the schema describes")
        return Unframed(_encode(document), schema_of_values(document, defaults))

    return read
