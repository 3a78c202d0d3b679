"""Finding out why a broker could not be reached. kafka-python reports every cause as a timeout."""

import asyncio
import logging
import ssl

from aiokafka import errors
from aiokafka.conn import create_conn

from halfcent.errors import HalfcentError, UnreachableError
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options

_PROBE_SECONDS = 2
_LOGIN_ERRORS = (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError)

logging.getLogger("aiokafka").addHandler(logging.NullHandler())


def diagnose(settings: Settings, symptom: Exception) -> HalfcentError:
    """Connect once more. Only an UnreachableError is worth waiting out."""
    cause = asyncio.run(_probe(settings))
    where = f"Kafka at {settings.broker}"
    if isinstance(cause, _LOGIN_ERRORS):
        return HalfcentError(
            f"{where} refused the login of {settings.sasl_username}; "
            "check sasl_username, sasl_password and sasl_mechanism"
        )
    if isinstance(cause, ssl.SSLCertVerificationError):
        return HalfcentError(
            f"the certificate of {where} is not trusted ({cause.verify_message}); "
            "check tls_ca_file, and that --broker names the host in the certificate"
        )
    if isinstance(cause, ConnectionRefusedError):
        advice = "nothing is listening there. Check --broker, or start one with `halfcent broker`"
    elif cause is None:
        advice = f"it answers, but a request failed ({symptom}). Check its advertised listeners"
    else:
        advice = (
            f"{str(cause) or 'it did not answer in time'}. Check --broker, and that "
            f"security_protocol ({settings.security_protocol}) and the tls_ settings are right"
        )
    return UnreachableError(f"cannot reach {where}: {advice}.")


async def _probe(settings: Settings) -> Exception | None:
    options = connection_options(settings)
    host, _, port = options.pop("bootstrap_servers")[0].rpartition(":")
    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            connection = await create_conn(host.strip("[]"), int(port), **options)
    except (OSError, errors.KafkaError) as error:
        return error
    connection.close()
    return None
