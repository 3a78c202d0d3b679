"""The conventions of Kafka Connect and Debezium in JSON."""

import base64
import re
from typing import Any, NamedTuple

import msgspec

from halfcent.errors import shown
from halfcent.records.json_paths import Members, find, members_of, text_of
from halfcent.records.rejection import Code, Rejection

_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_UNSCALED_BYTES_MAX = 128
_DELETIONS = (b'"d"', b'"t"')

# Schemas are only walked, so numbers stay text.
_decode_schema = msgspec.json.Decoder(float_hook=str).decode


class FieldSchema(NamedTuple):
    is_bytes: bool
    scale: str | None


class Document:
    """A JSON object, which may be a `schema`/`payload` envelope and may be a change event."""

    def __init__(self, members: Members) -> None:
        self._root = members
        is_envelope = members.keys() == {"schema", "payload"} or members.keys() == {"payload"}
        self._schema = find(members, "schema") if is_envelope else None
        self._body = members_of(members["payload"]) if is_envelope else members
        self._is_tombstone = is_envelope and find(members, "payload") is None
        self.is_change_event = "op" in self._body and (
            "before" in self._body
            or "after" in self._body
            or bool(members_of(self._body.get("source")))
        )

    @property
    def is_deletion(self) -> bool:
        return (
            self._is_tombstone
            or (self.is_change_event and find(self._body, "op") in _DELETIONS)
            or find(self._body, "__op") in _DELETIONS
            or find(self._body, "__deleted") in (b"true", b'"true"')
        )

    def find(self, path: str) -> bytes | None:
        """A path may start at the envelope or inside its payload."""
        value = find(self._root, path)
        return find(self._body, path) if value is None and self._body is not self._root else value

    def field_schema(self, path: str) -> FieldSchema | None:
        if self._schema is None:
            return None
        node: Any = _decode_schema(self._schema)
        try:
            for name in path.removeprefix("payload.").split("."):
                node = next(child for child in node["fields"] if child["field"] == name)
            scale = (node.get("parameters") or {}).get("scale")
            return FieldSchema(node["type"] == "bytes", None if scale is None else str(scale))
        except (StopIteration, LookupError, TypeError, AttributeError):
            return None


def could_be_base64(text: str) -> bool:
    return bool(text and _BASE64.fullmatch(text))


def unknown_scale(field: str, text: str) -> Rejection:
    return Rejection(
        Code.INVALID_AMOUNT,
        f"{field}: {shown(text)} may be base64 decimal bytes, and their scale is not known; "
        'under [input] set amount_format = "base64" and amount_scale, or amount_format = '
        '"decimal" if amounts are text',
    )


def bytes_text(field: str, encoded: str, scale: str) -> str:
    """Write a base64 two's-complement integer, at a scale, as a decimal number."""
    if not could_be_base64(encoded) or not re.fullmatch(r"-?[0-9]{1,9}", scale):
        raise Rejection(
            Code.INVALID_AMOUNT,
            f"{field}: {shown(encoded)} at scale {shown(scale)} is not a base64 decimal; "
            "check the producer, or amount_format under [input]",
        )
    return unscaled_text(field, base64.b64decode(encoded), int(scale))


def unscaled_text(field: str, unscaled: bytes, scale: int) -> str:
    if len(unscaled) > _UNSCALED_BYTES_MAX:
        raise Rejection(
            Code.AMOUNT_OUT_OF_RANGE,
            f"{field}: a decimal of {len(unscaled)} bytes is out of range; check the producer",
        )
    return f"{int.from_bytes(unscaled, signed=True)}E{-scale}"


def variable_scale_text(field: str, value: bytes) -> str | None:
    """Read Debezium's `{scale, value}`, if that is what the object is."""
    members = members_of(value)
    scale, encoded = find(members, "scale"), find(members, "value")
    if scale is None or encoded is None or not encoded.startswith(b'"'):
        return None
    return bytes_text(field, text_of(encoded), text_of(scale))
