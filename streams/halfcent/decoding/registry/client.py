"""Asking a Schema Registry over HTTP."""

import base64
import http.client
import urllib.error
import urllib.parse
import urllib.request
from typing import TypeVar

import msgspec
from msgspec import Struct

from halfcent.errors import UnreachableError
from halfcent.settings.model import Settings

T = TypeVar("T")

_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_NOT_OFFERED = (400, 403, 404, 405, 422, 501)
_TIMEOUT_SECONDS = 5


class Reference(Struct, frozen=True):
    name: str
    subject: str
    version: int


class RegisteredSchema(Struct, rename="camel", frozen=True):
    schema: str
    schema_type: str = "AVRO"
    references: tuple[Reference, ...] | None = None


class _Failure(Struct):
    error_code: int = 0


class _RefusedError(UnreachableError):
    status = error_code = 0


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
        return self._schema(f"/schemas/ids/{schema_id}", query) if schema_id < 2**31 else None

    def by_guid(self, guid: str) -> RegisteredSchema | None:
        return self._schema(f"/schemas/guids/{guid}", {})

    def by_version(self, subject: str, version: int) -> RegisteredSchema | None:
        path = f"/subjects/{urllib.parse.quote(subject, safe='')}/versions/{version}"
        return self._schema(path, {"deleted": "true"})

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
                return self._get(path, query | {"format": "serialized"}, RegisteredSchema)
            return found
        except _RefusedError as error:
            if error.status == 404 and error.error_code in _NOT_FOUND:
                return None
            raise

    def _get(self, path: str, query: dict[str, str], kind: type[T]) -> T:
        address = f"{self.url}{path}?{urllib.parse.urlencode(query)}".removesuffix("?")
        request = urllib.request.Request(address)
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        failed = f"cannot read the Schema Registry at {self.url}"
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
