"""The schemas that Kafka Connect's JSON converter writes beside each payload."""

from functools import lru_cache
from typing import Any

import msgspec

from halfcent.decoding.documents.declared import Declared, Kind, Schema, decode_schema
from halfcent.policies.edition import CURRENT_EDITION, V0_3, Edition

_SCHEMAS_CACHED_MAX = 64
_FIELDS_CACHED_MAX = 256
_KINDS_OF_0_2 = {"bytes": Kind.BYTES, "string": Kind.TEXT}
_KINDS = _KINDS_OF_0_2 | dict.fromkeys(("float", "double", "float32", "float64"), Kind.FLOAT)
TIME_UNITS = {
    "org.apache.kafka.connect.data.Date": "days",
    "org.apache.kafka.connect.data.Timestamp": "milliseconds",
    "io.debezium.time.Date": "days",
    "io.debezium.time.Timestamp": "milliseconds",
    "io.debezium.time.MicroTimestamp": "microseconds",
    "io.debezium.time.NanoTimestamp": "nanoseconds",
}


@lru_cache(_SCHEMAS_CACHED_MAX)
def connect_schema(text: bytes, edition: Edition = CURRENT_EDITION) -> Schema:
    """Give the types of a payload's fields."""
    root, kinds = decode_schema(text), _KINDS if edition >= V0_3 else _KINDS_OF_0_2

    @lru_cache(_FIELDS_CACHED_MAX)
    def declared(names: tuple[str, ...]) -> Declared | None:
        node: Any = root
        try:
            for name in names:
                inner = node.get("items") or node.get("values")
                node = inner or next(child for child in node["fields"] if child["field"] == name)
            scale = (node.get("parameters") or {}).get("scale")
            kind = kinds.get(node["type"], Kind.OTHER)
            time_unit = TIME_UNITS.get(node.get("name"))
            default = node.get("default") if node.get("optional") else None
        except (StopIteration, LookupError, TypeError, AttributeError):
            return None
        written = None if default is None else msgspec.json.encode(default)
        return Declared(kind, None if scale is None else str(scale), written, time_unit=time_unit)

    return lambda names: declared(tuple(names))
