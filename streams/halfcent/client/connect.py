"""Opening kafka-python clients, and putting their errors into words."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager

from kafka import KafkaAdminClient, errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from halfcent.client.diagnose import diagnose
from halfcent.errors import GRANT_ACLS, HalfcentError
from halfcent.settings.model import Settings
from halfcent.settings.oauth import tokens_for
from halfcent.settings.security import connection_options

_BOOTSTRAP_TIMEOUT_MS = 4000
REQUEST_TIMEOUT_MS = 8000


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._tokens = tokens_for(settings)
        self._extensions = settings.oauth_extensions
        self._tokens.token()  # within a login, the reason for a failure would be lost

    def token(self) -> str:
        try:
            return self._tokens.token()
        except HalfcentError as error:
            raise errors.KafkaConnectionError(str(error)) from error

    def extensions(self) -> dict[str, str]:
        return self._extensions


@contextmanager
def admin(settings: Settings) -> Iterator[KafkaAdminClient]:
    options = connection_options(settings)
    if settings.uses_oauth:
        options["sasl_oauth_token_provider"] = _Tokens(settings)
    options |= {
        "bootstrap_timeout_ms": _BOOTSTRAP_TIMEOUT_MS,
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
    }
    with explained(settings), closing(KafkaAdminClient(**options)) as client:
        yield client


def reason_of(error: Exception) -> str:
    """Give the broker's own words. kafka-python quotes the whole request and response."""
    message = re.search(r"error_message=(['\"])(.*?)\1", str(error))
    name = type(error).__name__.removesuffix("Error")
    if isinstance(error, errors.InvalidReplicationFactorError):
        name += ", see replication_factor"
    return (
        f"{message[2].rstrip('.')} ({name})"
        if message
        else f"{name} {error.args[0] if error.args else ''!s:.200}".strip()
    )


@contextmanager
def explained(settings: Settings) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        is_timeout = isinstance(error, errors.KafkaTimeoutError)
        if is_timeout or error.retriable or isinstance(error, errors.SaslAuthenticationFailedError):
            raise diagnose(settings, error) from error
        is_denied = isinstance(error, errors.AuthorizationError)
        remedy = f"; of the ACLs, {GRANT_ACLS}" * is_denied
        raise HalfcentError(
            f"Kafka at {settings.broker} refused a request: {reason_of(error)}{remedy}"
        ) from error
