"""Connection options. Both Kafka clients take them under the same names."""

import ssl
from typing import Any

from halfcent.errors import ConfigError
from halfcent.settings.model import Settings


def connection_options(settings: Settings) -> dict[str, Any]:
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
