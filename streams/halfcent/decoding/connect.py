"""The schemas that Kafka Connect's JSON converter writes beside each payload."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec

from halfcent.decoding.declared import Declared, Kind, Schema

_SCHEMAS_CACHED_MAX = 64
_KINDS = {"bytes": Kind.BYTES, "string": Kind.TEXT}

# Schemas are only walked, so numbers stay text.
_decode_schema = msgspec.json.Decoder(float_hook=str).decode


@lru_cache(_SCHEMAS_CACHED_MAX)
def connect_schema(text: bytes) -> Schema:
    """Give the types of a payload's fields."""
    root = _decode_schema(text)

    def declared(names: Sequence[str]) -> Declared | None:
        node: Any = root
        try:
            for name in names:
                inner = node.get("items") or node.get("values")
                node = inner or next(child for child in node["fields"] if child["field"] == name)
            scale = (node.get("parameters") or {}).get("scale")
            kind = _KINDS.get(node["type"], Kind.OTHER)
        except (StopIteration, LookupError, TypeError, AttributeError):
            return None
        return Declared(kind, None if scale is None else str(scale))

    return declared
