"""Publishing transactions, each to its home partition."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec
from kafka import KafkaProducer, errors

from halfcent.client import connect, creation, topics
from halfcent.decoding.decoder import UNMAPPED_HEADER
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import record_size
from halfcent.records.extras import EXTRA_FIELDS
from halfcent.records.home import home_partition
from halfcent.records.transaction import NULL, Transaction
from halfcent.settings.model import Settings
from halfcent.wire.pace import Pace

Keyed = tuple[bytes, bytes]
"""A transaction's key, and its JSON."""

_FIELDS = ("id", "amount", "currency", "account", "policy", "metadata")
# kafka-python buffers without limit, so the publisher waits after this much at the most.
# Under a quota it waits sooner, or else records would expire in the buffer.
_UNCONFIRMED_BYTES_MAX = 1024 * 1024


def encode_transaction(transaction: Transaction) -> bytes:
    fields = {name: getattr(transaction, name) for name in _FIELDS}
    if extras := transaction.extras:
        fields |= {name: getattr(extras, name) for name in EXTRA_FIELDS}
        if "lines" in extras.applied or not transaction.amount:
            del fields["amount"]  # it is no part of an invoice, nor of a refund of all
        fields["currency"] = transaction.currency or None
    return msgspec.json.encode(
        {name: value for name, value in fields.items() if value is not None and value is not NULL}
    )


def published_size(record: Keyed) -> int:
    return record_size(*record, [UNMAPPED_HEADER])


class Publisher:
    """Raises the first delivery that failed."""

    def __init__(self, settings: Settings, producer: KafkaProducer, partitions: int) -> None:
        self._topic = settings.topics.input
        self._producer = producer
        self._partitions = partitions
        self._headers = [] if settings.input == InputMapping() else [UNMAPPED_HEADER]
        self._failures: list[Exception] = []
        self._unconfirmed_bytes = 0
        self._pace = Pace(_UNCONFIRMED_BYTES_MAX)
        self.count = 0

    def publish(self, transaction: Transaction, timestamp_ms: int | None = None) -> None:
        self.send((transaction.key, encode_transaction(transaction)), timestamp_ms)

    def send(self, record: Keyed, timestamp_ms: int | None = None) -> None:
        key, value = record
        self._producer.send(
            self._topic,
            value,
            key=key,
            headers=self._headers,
            partition=home_partition(key, self._partitions),
            timestamp_ms=timestamp_ms,
        ).add_errback(self._failures.append)
        self.count += 1
        self._unconfirmed_bytes += len(value)
        bytes_max = min(self._pace.bytes_max, _UNCONFIRMED_BYTES_MAX)
        if self._failures or self._unconfirmed_bytes > bytes_max:
            self.confirm()

    def confirm(self) -> None:
        self._producer.flush()
        throttle_ms = self._producer.metrics()["producer-metrics"].get("throttle-time-max", 0)
        self._pace.note_commit(self._unconfirmed_bytes, throttle_ms > 0)
        self._unconfirmed_bytes = 0
        if self._failures:
            raise self._failures[0]


@contextmanager
def publisher(settings: Settings) -> Iterator[Publisher]:
    """When the block ends without an error, Kafka has confirmed every record."""
    topic = settings.topics.input
    with connect.admin(settings) as client:
        facts = creation.ensure(client, settings, {topic: creation.DELETED}, settings.partitions)
        with suppress(errors.TopicAuthorizationFailedError):  # then records may take a hop more
            facts |= topics.describe(client, [settings.topics.drift])
    # An input that has grown keeps the homes that its app began with.
    partitions = min(found.partitions for found in facts.values())
    with connect.producer(settings) as producer:
        sink = Publisher(settings, producer, partitions)
        yield sink
        sink.confirm()
