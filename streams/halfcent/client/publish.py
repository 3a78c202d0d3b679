"""Publishing transactions, each to its home partition."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain

import msgspec
from kafka import KafkaProducer, errors
from kafka.producer.future import FutureRecordMetadata

from halfcent.client import connect, creation, topics
from halfcent.client.batches import UNCONFIRMED_BYTES_MAX, BatchSender, Keyed
from halfcent.decoding.decoder import UNMAPPED_HEADER
from halfcent.policies.kinds.registry import EXTRA_FIELDS
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import Headers, record_size
from halfcent.records.home import home_partition
from halfcent.records.transaction import NULL, Transaction
from halfcent.settings.model import Settings
from halfcent.wire.pace import Pace

_FIELDS = ("id", "amount", "currency", "account", "policy", "metadata")


def encode_transaction(transaction: Transaction) -> bytes:
    fields = {name: getattr(transaction, name) for name in _FIELDS}
    if extras := transaction.extras:
        fields |= {name: extras.values.get(name) for name in EXTRA_FIELDS}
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
        self._settings = settings
        self._topic = settings.topics.input
        self._producer = producer
        self._partitions = partitions
        self._headers: Headers = [] if settings.input == InputMapping() else [UNMAPPED_HEADER]
        self._failures: list[Exception] = []
        self._deliveries: list[FutureRecordMetadata] = []
        self._unconfirmed_bytes = 0
        self._pace = Pace(UNCONFIRMED_BYTES_MAX)
        self.count = 0

    @property
    def confirmed(self) -> int:
        """After an error, Kafka may hold more than these."""
        return self.count - len(self._deliveries)

    def publish(self, transaction: Transaction, timestamp_ms: int | None = None) -> None:
        self.send((transaction.key, encode_transaction(transaction)), timestamp_ms)

    def send(self, record: Keyed, timestamp_ms: int | None = None) -> None:
        key, value = record
        delivery = self._producer.send(
            self._topic,
            value,
            key=key,
            headers=self._headers,
            partition=home_partition(key, self._partitions),
            timestamp_ms=timestamp_ms,
        )
        delivery.add_errback(self._failures.append)
        self._deliveries.append(delivery)
        self.count += 1
        self._unconfirmed_bytes += len(value)
        bytes_max = min(self._pace.bytes_max, UNCONFIRMED_BYTES_MAX)
        if self._failures or self._unconfirmed_bytes > bytes_max:
            self.confirm()

    def send_all(self, records: Iterator[Keyed]) -> None:
        """For records that are at hand: a batch waits until it is full, and `send` does not."""
        self.confirm()
        batches = BatchSender(self._settings, self._partitions, self._headers)
        try:
            unsent = asyncio.run(batches.send(records))
        finally:
            self.count += batches.count
        # kafka-python splits a batch that is too large, and tells why a producer cannot begin.
        for record in chain(unsent, records):
            self.send(record)

    def confirm(self) -> None:
        for delivery in self._deliveries:  # flush() fails if a batch is split meanwhile
            delivery.get()
        self._deliveries.clear()
        throttle_ms = self._producer.metrics()["producer-metrics"].get("throttle-time-max", 0)
        self._pace.note_commit(self._unconfirmed_bytes, throttle_ms > 0)
        self._unconfirmed_bytes = 0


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
