"""JSON with a JSON Schema, which is asked for types and never used to validate."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

import msgspec

from halfcent.decoding.documents.declared import Declared, Kind, decode_schema
from halfcent.decoding.registry.formats import Reads
from halfcent.decoding.registry.framing import Unframed
from halfcent.decoding.registry.lookup import Source
from halfcent.records.rejection import Code, Rejection

_PATHS_CACHED_MAX = 4096

_Node = tuple[Any, Any]
"""A part of a schema, and the document that it is in."""


def prepare(source: Source) -> Reads:
    root = decode_schema(source.text)
    documents = {name: decode_schema(text) for name, text in source.referenced.items()}
    for document in (root, *list(documents.values())):
        if isinstance(document, dict) and "$id" in document:
            documents.setdefault(document["$id"], document)

    @lru_cache(_PATHS_CACHED_MAX)
    def at(names: tuple[str, ...]) -> Declared | None:
        nodes = _branches([(root, root)], documents)
        for name in names:
            inner = [(child, home) for node, home in nodes for child in _children(node, name)]
            nodes = _branches(inner, documents)
        found = _most_careful({kind for node, _ in nodes if (kind := _type_of(node))})
        may_be_null = any("null" in node.get("type", ()) for node, _ in nodes)
        defaults = [node["default"] for node, _ in nodes if node.get("default") is not None]
        if may_be_null and defaults:
            return (found or Declared(Kind.OTHER))._replace(
                default=msgspec.json.encode(defaults[0])
            )
        return found

    def declared(names: Sequence[str]) -> Declared | None:
        try:
            return at(tuple(names))
        except (LookupError, TypeError, AttributeError, ValueError) as error:
            raise Rejection(
                Code.MALFORMED_RECORD,
                f"record: its schema cannot be followed to {'.'.join(names):.200} "
                f"({error!r:.150}); register the schema with all that it refers to",
            ) from None

    return lambda body, _after_id: Unframed(body.strip(), declared)


def _branches(nodes: Iterable[_Node], documents: dict[str, Any]) -> list[_Node]:
    """Give every schema that may apply to one value, each once."""
    found: dict[int, _Node] = {}
    waiting = list(nodes)
    for node, home in waiting:
        if isinstance(node, dict) and id(node) not in found:
            found[id(node)] = node, home
            if "$ref" in node:
                waiting.append(_target(node["$ref"], home, documents))
            for keyword in ("oneOf", "anyOf", "allOf"):
                waiting += [(branch, home) for branch in node.get(keyword, ())]
            waiting += [(node.get(keyword), home) for keyword in ("then", "else")]
    return list(found.values())


def _target(reference: str, home: Any, documents: dict[str, Any]) -> _Node:
    name, _, pointer = reference.partition("#")
    node = home = documents[name if name in documents else reference] if name else home
    if pointer and not pointer.startswith("/"):
        defined = (home.get("definitions", {}) | home.get("$defs", {})).values()
        anchors = {d.get("$anchor") or d.get("$id", "").removeprefix("#"): d for d in defined}
        return anchors[pointer], home
    for step in unquote(pointer).split("/")[1:]:
        key = step.replace("~1", "/").replace("~0", "~")
        node = node[int(key)] if isinstance(node, list) else node[key]
    return node, home


def _children(node: dict[str, Any], name: str) -> list[Any]:
    if name in node.get("properties", ()):
        return [node["properties"][name]]
    items = node.get("items")
    if name.isdecimal():
        listed = items if isinstance(items, list) else node.get("prefixItems", [])
        if int(name) < len(listed):
            return [listed[int(name)]]
        if items:
            return [items]
    return [node.get("additionalProperties")]


def _type_of(node: dict[str, Any]) -> Declared | None:
    """Connect's converter calls a decimal a number, also where it writes it in base64."""
    connect_type, types = node.get("connect.type"), node.get("type", ())
    scale = node.get("connect.parameters", {}).get("scale")
    if connect_type in ("float32", "float64"):
        return Declared(Kind.FLOAT)
    if connect_type == "bytes" or scale is not None or node.get("contentEncoding") == "base64":
        return Declared(Kind.BYTES, None if scale is None else str(scale))
    return Declared(Kind.TEXT) if "string" in types else None


def _most_careful(found: set[Declared]) -> Declared | None:
    """Of a union's types, the JSON does not say which was meant."""
    if len(found) <= 1:
        return next(iter(found), None)
    return Declared(Kind.FLOAT if Declared(Kind.FLOAT) in found else Kind.BYTES)
