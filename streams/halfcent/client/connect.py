"""Opening kafka-python clients, and putting their errors into words."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from halfcent.errors import HalfcentError
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options

_BOOTSTRAP_TIMEOUT_MS = 4000
REQUEST_TIMEOUT_MS = 8000


@contextmanager
def admin(settings: Settings) -> Iterator[KafkaAdminClient]:
    with _explained(settings), closing(KafkaAdminClient(**_options(settings))) as client:
        yield client


@contextmanager
def consumer(settings: Settings) -> Iterator[KafkaConsumer]:
    """A reader of committed records that is in no group."""
    options = _options(settings) | {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "allow_auto_create_topics": False,
        "auto_offset_reset": "earliest",
        "fetch_max_wait_ms": 200,
        "max_poll_records": 5000,
    }
    with _explained(settings), closing(KafkaConsumer(**options)) as client:
        yield client


@contextmanager
def producer(settings: Settings) -> Iterator[KafkaProducer]:
    options = _options(settings) | {
        "linger_ms": 20,
        "batch_size": 256 * 1024,
        "delivery_timeout_ms": 30_000,
        "max_block_ms": 30_000,
    }
    with _explained(settings):
        client = KafkaProducer(**options)
        try:
            yield client
        finally:
            client.close(timeout=5)


def _options(settings: Settings) -> dict[str, Any]:
    return connection_options(settings) | {
        "bootstrap_timeout_ms": _BOOTSTRAP_TIMEOUT_MS,
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
    }


@contextmanager
def _explained(settings: Settings) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        is_timeout = isinstance(error, errors.KafkaTimeoutError)
        if is_timeout or error.retriable or isinstance(error, errors.SaslAuthenticationFailedError):
            from halfcent.client.diagnose import diagnose

            raise diagnose(settings, error) from error
        raise HalfcentError(f"Kafka at {settings.broker} refused a request: {error}") from error
