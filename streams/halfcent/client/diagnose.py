"""Finding out why a broker could not be reached. kafka-python reports every cause as a timeout."""

import asyncio
import logging
import ssl

import kafka.errors
from aiokafka import errors
from aiokafka.conn import create_conn

from halfcent.errors import HalfcentError, LoginRefusedError, UnreachableError, shown
from halfcent.settings.model import Settings
from halfcent.settings.oauth import tokens_for, without_tokens
from halfcent.settings.security import connection_options

_PROBE_SECONDS = 2
_LOGIN_ERRORS = (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError)
_COORDINATOR_ERRORS = (
    kafka.errors.CoordinatorLoadInProgressError,
    kafka.errors.CoordinatorNotAvailableError,
    kafka.errors.NotCoordinatorError,
)

logging.getLogger("aiokafka").addHandler(logging.NullHandler())


def diagnose(settings: Settings, symptom: Exception) -> HalfcentError:
    """Connect once more. Only an UnreachableError is worth waiting out."""
    try:
        cause = (
            _probe_with_tokens(settings) if settings.uses_oauth else asyncio.run(_probe(settings))
        )
    except HalfcentError as error:
        return error
    where = f"Kafka at {settings.broker}"
    if settings.uses_oauth and isinstance(cause, errors.UnsupportedSaslMechanismError):
        return HalfcentError(
            f"{where} does not offer OAUTHBEARER; check sasl_mechanism and the port"
        )
    if settings.uses_oauth and isinstance(cause, _LOGIN_ERRORS):
        source = "oauth_token_command" if settings.oauth_token_command else "oauth_token_url"
        reason = without_tokens(str(cause.args[0] if cause.args else ""))
        return LoginRefusedError(
            f"{where} refused the token from {source} ({shown(reason, 300)}); check its issuer, "
            "audience, scope and expiry against the brokers' settings, and oauth_extensions"
        )
    if isinstance(cause, _LOGIN_ERRORS):
        return LoginRefusedError(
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
    elif cause is None and isinstance(symptom, _COORDINATOR_ERRORS):
        advice = (
            "it answers, but has no coordinator ready. If that lasts, see that its "
            "offsets.topic.replication.factor is no more than the number of brokers"
        )
    elif cause is None:
        advice = f"it answers, but a request failed ({symptom}). Check its advertised listeners"
    else:
        advice = (
            f"{str(cause) or 'it did not answer in time'}. Check --broker, and that "
            f"security_protocol ({settings.security_protocol}) and the tls_ settings are right"
        )
    return UnreachableError(f"cannot reach {where}: {advice}.")


def _probe_with_tokens(settings: Settings) -> Exception | None:
    """A token may be revoked or expire early, so only a new one's refusal is final."""
    tokens = tokens_for(settings)
    for _ in range(2):
        tokens.token()  # here, so that a slow token server is not taken for a slow broker
        cause = asyncio.run(_probe(settings))
        if not isinstance(cause, errors.SaslAuthenticationFailed):
            break
        tokens.note_refusal()
    return cause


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
