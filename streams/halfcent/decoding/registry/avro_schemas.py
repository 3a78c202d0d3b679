"""Making a registered Avro schema ready to read with."""

import json
from collections.abc import Callable
from typing import Any

import fastavro
import msgspec

from halfcent.decoding.documents.connect import TIME_UNITS
from halfcent.decoding.registry.formats import exact_decimal
from halfcent.decoding.registry.lookup import Source
from halfcent.decoding.values.times import LOCAL

EXACT_DECIMAL = "halfcent-decimal"
TICKS = "halfcent-ticks"

_UNITS_OF_LOGICAL_TYPES = {"date": "days"} | {
    f"{prefix}timestamp-{stem}s": f"{clock}{stem}seconds"
    for prefix, clock in (("", ""), ("local-", LOCAL))
    for stem in ("milli", "micro", "nano")
}
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")


def parse_schema(source: Source) -> Any:
    named = (_load(text) for text in source.referenced.values())
    schema = _inline(_load(source.text), {inner["name"]: inner for inner in named}, set())
    _bytes_min(schema, {}, ())
    return fastavro.parse_schema(schema)


def defaults_of(source: Source) -> dict[str, bytes]:
    """Give as JSON, by name, the default of each field that may be null and has another one."""
    defaults: dict[str, bytes] = {}

    def note(node: dict[str, Any]) -> dict[str, Any]:
        kinds, default = node.get("type"), node.get("default")
        if isinstance(kinds, list) and "null" in kinds and default is not None:
            first = kinds[0] if isinstance(kinds[0], dict) else {}
            if first.get("logicalType") == "decimal" and isinstance(default, str):
                default = exact_decimal(default.encode("latin-1"), first.get("scale", 0))
            name, written = str(node.get("name")), msgspec.json.encode(default)
            if defaults.setdefault(name, written) != written:
                defaults[name] = b"{}"  # two records differ, so any value may be the default
        return node

    for text in (source.text, *source.referenced.values()):
        json.loads(text, object_hook=note)
    return defaults


def _load(text: str) -> Any:
    return _prepared(json.loads(text), "")


def _prepared(schema: Any, namespace: str) -> Any:
    """Spell out names in full, and keep every logical type but decimals at its plain value."""
    if isinstance(schema, list):
        return [_prepared(branch, namespace) for branch in schema]
    if isinstance(schema, str):
        return schema if schema in _PRIMITIVES else _full_name(schema, namespace)
    schema = dict(schema)
    logical, connect = str(schema.pop("logicalType", None)), str(schema.get("connect.name"))
    if logical == "decimal":
        schema["logicalType"] = EXACT_DECIMAL
    elif unit := _UNITS_OF_LOGICAL_TYPES.get(logical) or TIME_UNITS.get(connect):
        schema |= {"logicalType": TICKS, "unit": unit}
    if schema["type"] in ("record", "enum", "fixed"):
        schema["name"] = _full_name(schema["name"], schema.pop("namespace", namespace))
        namespace = schema["name"].rpartition(".")[0]
    return _with_children(schema, lambda child: _prepared(child, namespace))


def _inline(schema: Any, referenced: dict[str, Any], done: set[str]) -> Any:
    """Put each referenced type's definition where it is first used."""
    if isinstance(schema, list):
        return [_inline(branch, referenced, done) for branch in schema]
    if isinstance(schema, str):
        if schema not in referenced or schema in done:
            return schema
        done.add(schema)
        schema = referenced[schema]
    return _with_children(schema, lambda child: _inline(child, referenced, done))


def _with_children(schema: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    changed: dict[str, Any] = {
        name: change(schema[name]) for name in ("items", "values") if name in schema
    }
    if "fields" in schema:
        changed["fields"] = [
            {"name": f["name"], "type": change(f["type"])} for f in schema["fields"]
        ]
    return schema | changed


def _bytes_min(schema: Any, named: dict[str, int], within: tuple[str, ...]) -> int:
    """Refuse the schemas under which a few bytes could take unbounded time or stack to read."""
    if isinstance(schema, list):
        return 1 + min(_bytes_min(branch, named, within) for branch in schema)
    if isinstance(schema, str):
        if schema in within:
            raise ValueError(f"type {schema} contains itself")
        return named.get(schema, int(schema != "null"))
    kind, size = schema["type"], 1
    if kind == "record":
        inside = (*within, schema["name"])
        size = sum(_bytes_min(field["type"], named, inside) for field in schema["fields"])
        if not size and sum(field["type"] != "null" for field in schema["fields"]) > 1:
            raise ValueError(f"type {schema['name']} is made of empty types")
    elif kind == "array" and not _bytes_min(schema["items"], named, within):
        raise ValueError("it has an array of empty items")
    elif kind == "map":
        _bytes_min(schema["values"], named, within)
    elif kind in ("fixed", "null"):
        size = schema.get("size", 0)
    if "name" in schema:
        named[schema["name"]] = size
    return size


def _full_name(name: str, namespace: str) -> str:
    return name if "." in name or not namespace else f"{namespace}.{name}"
