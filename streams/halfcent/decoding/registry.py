"""Fetching schemas from a Schema Registry."""

import base64
import http.client
import urllib.error
import urllib.parse
import urllib.request

import msgspec
from msgspec import Struct, field

from halfcent.errors import UnreachableError
from halfcent.settings.model import Settings

_SCHEMA_NOT_FOUND = 40403
_TIMEOUT_SECONDS = 5


class Reference(Struct):
    subject: str
    version: int


class RegisteredSchema(Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] = field(default_factory=list)


class _Failure(Struct):
    error_code: int = 0


class Registry:
    """Anything but a schema or the registry's own "schema not found" is an UnreachableError."""

    def __init__(self, settings: Settings) -> None:
        self._url = (settings.schema_registry_url or "").rstrip("/")
        self._authorization = None
        if settings.schema_registry_username is not None:
            pair = f"{settings.schema_registry_username}:{settings.schema_registry_password or ''}"
            self._authorization = "Basic " + base64.b64encode(pair.encode()).decode()

    def by_id(self, schema_id: int) -> RegisteredSchema | None:
        return self._get(f"/schemas/ids/{schema_id}") if schema_id < 2**31 else None

    def by_reference(self, reference: Reference) -> RegisteredSchema | None:
        subject = urllib.parse.quote(reference.subject, safe="")
        return self._get(f"/subjects/{subject}/versions/{reference.version}?deleted=true")

    def _get(self, path: str) -> RegisteredSchema | None:
        request = urllib.request.Request(self._url + path)
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
                return msgspec.json.decode(response.read(), type=RegisteredSchema)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _error_code(error) == _SCHEMA_NOT_FOUND:
                    return None
            problem = f"it answered {error.code}"
            if error.code in (401, 403):
                problem += "; check schema_registry_username and schema_registry_password"
        except (OSError, http.client.HTTPException, msgspec.DecodeError) as error:
            problem = str(error)
        raise UnreachableError(f"cannot read the Schema Registry at {self._url}: {problem}")


def _error_code(error: urllib.error.HTTPError) -> int:
    try:
        return msgspec.json.decode(error.read(), type=_Failure).error_code
    except (OSError, http.client.HTTPException, msgspec.DecodeError):
        return 0
