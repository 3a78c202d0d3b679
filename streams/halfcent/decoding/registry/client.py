"""Asking a Schema Registry over HTTP."""

import base64
import http.client
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from halfcent.errors import UnreachableError
from halfcent.settings.model import Settings

T = TypeVar("T")

_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_NOT_OFFERED = (400, 403, 404, 405, 422, 501)
_TIMEOUT_SECONDS = 5
_APICURIO_VERSIONS_MAX = 1000


class Reference(Struct, frozen=True):
    name: str
    subject: str
    version: int


class RegisteredSchema(Struct, rename="camel", frozen=True):
    schema: str
    schema_type: str = "AVRO"
    references: tuple[Reference, ...] | None = None


class Version(Struct):
    subject: str
    version: int


class ApicurioIds(Struct, rename="camel"):
    """The two numbers that Apicurio gives to one version of a subject."""

    global_id: int
    content_id: int


class _ApicurioVersions(Struct):
    versions: list[ApicurioIds]


class _Registered(Struct):
    id: Annotated[int, Meta(ge=0, lt=2**31)]


class _Failure(Struct):
    error_code: int = 0


class _RefusedError(UnreachableError):
    status = error_code = 0


class _UnserializedError(UnreachableError):
    """The registry has a Protobuf schema, and failed to give it with format=serialized."""


class Registry:
    """Anything but an answer or the registry's own "not found" is an UnreachableError."""

    def __init__(self, settings: Settings) -> None:
        self.url = (settings.schema_registry_url or "").rstrip("/")
        self._authorization = None
        if settings.schema_registry_username is not None:
            pair = f"{settings.schema_registry_username}:{settings.schema_registry_password or ''}"
            self._authorization = "Basic " + base64.b64encode(pair.encode()).decode()

    def by_id(self, schema_id: int, subject: str | None = None) -> RegisteredSchema | None:
        query = {"subject": subject} if subject else {}
        try:
            return self._schema(f"/schemas/ids/{schema_id}", query) if schema_id < 2**31 else None
        except _UnserializedError:
            # Karapace serializes a schema with references only by its subject and version.
            for place in self.versions_of(schema_id, subject) or ():
                if found := self.by_version(place.subject, place.version):
                    return found
            raise

    def versions_of(self, schema_id: int, subject: str | None) -> list[Version] | None:
        query = {"subject": subject} if subject else {}
        return self.listing(f"/schemas/ids/{schema_id}/versions", Version, **query, deleted="true")

    def apicurio_ids(self, subject: str) -> list[ApicurioIds]:
        """Ask Apicurio's own API, beside its compatible one. Any other registry has none."""
        base, compatible, _ = self.url.partition("/apis/ccompat/")
        if not compatible:
            return []
        artifacts = f"{base}/apis/registry/v2/groups/default/artifacts"
        address = f"{artifacts}/{urllib.parse.quote(subject, safe='')}/versions"
        try:
            query = {"limit": str(_APICURIO_VERSIONS_MAX)}
            return self._get_at(address, query, _ApicurioVersions).versions
        except _RefusedError as error:
            if error.status in (401, *_NOT_OFFERED):
                return []
            raise

    def by_guid(self, guid: str) -> RegisteredSchema | None:
        return self._schema(f"/schemas/guids/{guid}", {})

    def by_version(self, subject: str, version: int) -> RegisteredSchema | None:
        path = f"/subjects/{urllib.parse.quote(subject, safe='')}/versions/{version}"
        return self._schema(path, {"deleted": "true"})

    def register(self, subject: str, schema: object) -> int:
        """Give an Avro schema's id. A login that may not register it may still find it."""
        address = f"{self.url}/subjects/{urllib.parse.quote(subject, safe='')}"
        body = msgspec.json.encode({"schema": msgspec.json.encode(schema).decode()})
        try:
            return self._get_at(f"{address}/versions", {}, _Registered, body).id
        except _RefusedError as error:
            with suppress(UnreachableError):
                return self._get_at(address, {}, _Registered, body).id
            if error.status == 409:
                raise UnreachableError(
                    "the subject has a schema that halfcent's is not compatible with; use another "
                    "settled_topic, or delete the subject"
                ) from None
            raise

    def listing(self, path: str, kind: type[T], **query: str) -> list[T] | None:
        """Gives None where this registry has no such list, or keeps it from this login."""
        try:
            return self._get(path, query, list[kind])  # type: ignore[valid-type]
        except _RefusedError as error:
            if error.status in _NOT_OFFERED:
                return None
            raise

    def _schema(self, path: str, query: dict[str, str]) -> RegisteredSchema | None:
        try:
            found = self._get(path, query, RegisteredSchema)
            if found.schema_type == "PROTOBUF":  # some registries refuse a format for the others
                return self._serialized(path, query)
            return found
        except _RefusedError as error:
            if error.status == 404 and error.error_code in _NOT_FOUND:
                return None
            raise

    def _serialized(self, path: str, query: dict[str, str]) -> RegisteredSchema:
        try:
            return self._get(path, query | {"format": "serialized"}, RegisteredSchema)
        except _RefusedError as error:
            if error.status == 500:
                raise _UnserializedError(str(error)) from None
            raise

    def _get(self, path: str, query: dict[str, str], kind: type[T]) -> T:
        return self._get_at(self.url + path, query, kind)

    def _get_at(
        self, address: str, query: dict[str, str], kind: type[T], posted: bytes | None = None
    ) -> T:
        address = f"{address}?{urllib.parse.urlencode(query)}".removesuffix("?")
        request = urllib.request.Request(address, posted)
        if posted:
            request.add_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        failed = f"cannot {'use' if posted else 'read'} the Schema Registry at {self.url}"
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
                return msgspec.json.decode(response.read(), type=kind)
        except urllib.error.HTTPError as error:
            problem = f"it answered {error.code}"
            if error.code in (401, 403):
                problem += "; check schema_registry_username and schema_registry_password"
            refused = _RefusedError(f"{failed}: {problem}")
            with error:
                refused.status, refused.error_code = error.code, _error_code(error)
            raise refused from None
        except (OSError, http.client.HTTPException, msgspec.DecodeError) as error:
            raise UnreachableError(f"{failed}: {error}") from None


def _error_code(error: urllib.error.HTTPError) -> int:
    try:
        return msgspec.json.decode(error.read(), type=_Failure).error_code
    except (OSError, http.client.HTTPException, msgspec.DecodeError):
        return 0
