"""Which schema an id means. Each of a registry's contexts numbers its schemas by itself."""

import logging
from typing import NamedTuple

from msgspec import Struct

from halfcent.decoding.registry.client import RegisteredSchema, Registry

log = logging.getLogger(__name__)

SchemaId = int | str
"""A number, or a GUID."""

_DEFAULT_CONTEXT = "."
_REFERENCES_MAX = 1000


class Source(NamedTuple):
    """A schema's text, and that of all it refers to, by the name that it uses."""

    format: str
    text: str
    referenced: dict[str, str]


class UnusableError(Exception):
    """Its message goes on from "its schema", and ends in the remedy."""


class _Place(Struct):
    context: str


class Lookup:
    def __init__(self, registry: Registry, subject: str) -> None:
        self._registry = registry
        self._subject = subject

    def source(self, schema_id: SchemaId) -> Source | None:
        """Raises UnusableError and UnreachableError."""
        found = self._by_id(schema_id) if isinstance(schema_id, int) else self._by_guid(schema_id)
        if found is None:
            return None
        schema, _ = found
        referenced: dict[str, str] = {}
        waiting = [found]
        for parent, context in waiting:
            for reference in parent.references or ():
                if reference.name in referenced:
                    continue
                subject = reference.subject
                if not subject.startswith(":.") and context != _DEFAULT_CONTEXT:
                    subject = f":{context}:{subject}"
                inner = self._registry.by_version(subject, reference.version)
                if inner is None or len(referenced) >= _REFERENCES_MAX:
                    raise UnusableError(
                        f"refers to {subject!r:.200}, which cannot be had; register it"
                    )
                referenced[reference.name] = inner.schema
                waiting.append((inner, _context_of(subject)))
        return Source(schema.schema_type, schema.schema, referenced)

    def _by_guid(self, guid: str) -> tuple[RegisteredSchema, str] | None:
        schema = self._registry.by_guid(guid)
        if schema is None:
            return None
        context = _context_of(self._subject)
        if schema.references:
            places = self._registry.listing(f"/schemas/guids/{guid}/ids", _Place)
            if places and _Place(context) not in places:
                context = places[0].context
        return schema, context

    def _by_id(self, number: int) -> tuple[RegisteredSchema, str] | None:
        """Where the subject has no such id, a registry answers from its default context."""
        registry, subject = self._registry, self._subject
        if number >= 2**31:
            return None
        schema = registry.by_id(number, subject)
        if subject.startswith(":."):
            return (schema, _context_of(subject)) if schema else None
        contexts = [] if "/contexts/" in registry.url else registry.listing("/contexts", str)
        if schema and (contexts is None or len(contexts) > 1):
            path = f"/schemas/ids/{number}/subjects"
            for name in registry.listing(path, str, subject=subject, deleted="true") or ():
                if name in (subject, f":{_context_of(name)}:{subject}"):
                    return schema, _context_of(name)
        found = {
            context: other
            for context in contexts or ()
            if context != _DEFAULT_CONTEXT and (other := registry.by_id(number, f":{context}:"))
        }
        if default := (schema if schema and not found else registry.by_id(number)):
            found = {_DEFAULT_CONTEXT: default} | found
        # The same references may lead to other types in another context.
        if len({(s, context if s.references else "") for context, s in found.items()}) > 1:
            raise UnusableError(
                f"is not under the subject {subject}, and differs between the contexts "
                f"{', '.join(map(repr, found)):.200}; set schema_registry_subject to the "
                'producer\'s subject, or to its context: ":.NAME:", or ":.:" for the default'
            )
        if found and contexts is None:
            log.warning(
                "Schema %d is not known to be under the subject %s, and the registry does not "
                "list its contexts. Set schema_registry_subject to be sure of the right schema.",
                number,
                subject,
            )
        return next(((s, context) for context, s in found.items()), None)


def _context_of(subject: str) -> str:
    return subject.split(":")[1] if subject.startswith(":.") else _DEFAULT_CONTEXT
