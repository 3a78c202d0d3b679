"""Which schema an id means. Each of a registry's contexts numbers its schemas by itself."""

from typing import NamedTuple

from msgspec import Struct

from halfcent.decoding.registry.client import RegisteredSchema, Registry
from halfcent.decoding.registry.framing import Doubt

SchemaId = int | str
"""A number, or a GUID."""

_DEFAULT_CONTEXT = "."
_REFERENCES_MAX = 1000
_ONE_NUMBERING = (
    "number them alike: by content id in the producer, or by global id in the registry "
    "(registry.ccompat.legacy-id-mode.enabled=true); then restart the workers"
)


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

    def doubt(self, schema_id: SchemaId) -> Doubt | None:
        """Say why a number may stand for another schema than its producer meant."""
        subject = self._subject
        if isinstance(schema_id, str) or subject.endswith(":"):  # any in that context will do
            return None
        owners = self._subjects_of(schema_id)
        is_own = any(map(self._is_own, owners or ()))
        meanings = {
            ids.content_id
            for ids in self._registry.apicurio_ids(subject)
            if schema_id in (ids.global_id, ids.content_id)
        }
        start = f"its schema, id {schema_id},"
        if len(meanings) > 1:
            return Doubt(
                f"{start} is one version of {subject} by Apicurio's global id and another by its "
                f"content id, so amounts may be misread; {_ONE_NUMBERING}. Once they are alike, "
                'set schema_registry_subject to ":.:", which trusts every id',
            )
        if is_own:
            return None
        if meanings and owners is not None:
            return Doubt(
                f"{start} is under the subject {subject} only by the numbering that Apicurio's "
                f"compatible API does not use; {_ONE_NUMBERING}, and replay",
                is_refusal=True,
            )
        return Doubt(
            f"{start} is not known to be under the subject {subject}, so amounts may be misread; "
            "check that the producer uses this registry and its ids, and set "
            'schema_registry_subject to its subject, or to ":.:" to trust the default context',
        )

    def _subjects_of(self, number: int) -> list[str] | None:
        """Gives None where the registry does not say."""
        path = f"/schemas/ids/{number}/subjects"
        names = self._registry.listing(path, str, subject=self._subject, deleted="true")
        if names is None and (versions := self._registry.versions_of(number, self._subject)):
            return [version.subject for version in versions]
        return names

    def _is_own(self, name: str) -> bool:
        context = _context_of(name)
        return self._subject in (name, name.removeprefix(f":{context}:"), f":{context}:{name}")

    def _contexts(self) -> list[str] | None:
        """Apicurio lists the default one as ":.:", and Confluent as "."."""
        names = (
            [] if "/contexts/" in self._registry.url else self._registry.listing("/contexts", str)
        )
        return names and [name.strip(":") for name in names]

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
        contexts = self._contexts()
        if schema and (contexts is None or len(contexts) > 1):
            for name in filter(self._is_own, self._subjects_of(number) or ()):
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
        return next(((s, context) for context, s in found.items()), None)


def _context_of(subject: str) -> str:
    return subject.split(":")[1] if subject.startswith(":.") else _DEFAULT_CONTEXT
