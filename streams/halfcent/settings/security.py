"""Connection options. Both Kafka clients take them under the same names."""

import asyncio
import ssl
from typing import Any

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from halfcent.errors import ConfigError, HalfcentError
from halfcent.settings.model import Settings
from halfcent.settings.oauth import tokens_for


class _AsyncTokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._tokens = tokens_for(settings)
        self._extensions = settings.oauth_extensions

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.token)
        except HalfcentError as error:
            # Any other kind would end one of aiokafka's background tasks for good.
            raise KafkaConnectionError(str(error)) from error

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def note_refusal(self) -> None:
        self._tokens.note_refusal()


def connection_options(settings: Settings) -> dict[str, Any]:
    """The token provider is aiokafka's kind. client.connect swaps in kafka-python's."""
    options: dict[str, Any] = {
        "bootstrap_servers": settings.brokers,
        "client_id": settings.app_id,
        "security_protocol": settings.security_protocol,
    }
    if settings.security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    if settings.security_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = settings.sasl_password
    if settings.uses_oauth:
        options["sasl_oauth_token_provider"] = _AsyncTokens(settings)
    return options


def _tls_context(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
    except OSError as error:
        raise ConfigError(f"tls_ca_file: cannot load {settings.tls_ca_file}: {error}") from None
    if settings.tls_cert_file:
        try:
            # With no password at all, OpenSSL would prompt for one.
            password = settings.tls_key_password or ""
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password)
        except OSError as error:
            raise ConfigError(
                f"tls_cert_file: cannot load {settings.tls_cert_file} with tls_key_file "
                f"and tls_key_password: {error}"
            ) from None
    return context
