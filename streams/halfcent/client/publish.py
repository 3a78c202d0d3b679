"""Publishing transactions, each to its home partition."""

import asyncio
import threading
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from datetime import datetime, timedelta
from itertools import repeat
from typing import Any

import kafka.errors
import msgspec
from aiokafka import AIOKafkaProducer, errors

from halfcent.client import connect, creation, topics
from halfcent.policies.fields import Field
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, GIVERS
from halfcent.policies.kinds.registry import EXTRA_FIELDS
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import UNMAPPED_HEADER, Headers
from halfcent.records.event import EPOCH
from halfcent.records.transaction import NULL, Transaction, have_extras, home_partitions
from halfcent.records.void import ORIGINAL, REASON
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.wire.connection import throttled_until
from halfcent.wire.pace import Pace
from halfcent.wire.writer import abandon, wrap_sequences_at_zero

_Queued = tuple[bytes, bytes, int | None]
"""A transaction's key, its JSON, and the record's timestamp if that is not now."""

_OF_A_REFUND: dict[str, Field[Any]] = {"lines": CREDITED_LINES, "split": GIVERS}
_MILLISECOND = timedelta(milliseconds=1)
_QUEUE_BYTES_MAX = 1024 * 1024
_BATCH_BYTES_MAX = 256 * 1024
_IDLE_SECONDS = 0.02
_DELIVERY_SECONDS_MAX = 30
_CLOSING_SECONDS_MAX = 5

_encode = msgspec.json.Encoder().encode


class _Standard(msgspec.Struct, omit_defaults=True, gc=False):
    """The fields that any transaction may have, in the order in which they are published."""

    id: str
    amount: str
    currency: str
    account: str | None = None
    policy: str | None = None
    metadata: msgspec.Raw = NULL
    charged: str | None = None
    time: datetime | None = None


def encode_transactions(transactions: Sequence[Transaction]) -> list[bytes]:
    standard = [
        _Standard(
            t.id,
            t.amount,
            t.currency,
            t.account,
            t.policy,
            t.metadata,
            t.charged,
            EPOCH + t.time_ms * _MILLISECOND if t.states_time else None,
        )
        for t in transactions
    ]
    documents = map(_with_extras, standard, transactions) if have_extras(transactions) else standard
    return list(map(_encode, documents))


def _with_extras(standard: _Standard, transaction: Transaction) -> object:
    if not (extras := transaction.extras):
        return standard
    fields = msgspec.structs.asdict(standard)
    fields |= {name: extras.values.get(name) for name in (*EXTRA_FIELDS, REASON, ORIGINAL)}
    fields |= {at: own for at, field in _OF_A_REFUND.items() if (own := field.of(transaction))}
    if "lines" in extras.applied or not transaction.amount:
        del fields["amount"]  # it is no part of an invoice, nor of a refund that has none
    fields["currency"] = transaction.currency or None
    return {
        name: value for name, value in fields.items() if value is not None and value is not NULL
    }


class Publisher:
    """Queues records for a thread that sends them in batches, in order within each partition.

    The thread sends whatever is queued, so a record from a slow stream does not wait for the next.
    Once a delivery has failed, `send` and `confirm` raise that error.
    """

    def __init__(self, settings: Settings, partitions: int) -> None:
        self._settings = settings
        self._partitions = partitions
        is_standard = settings.input == InputMapping() and not settings.adapter
        self._headers: Headers = [] if is_standard else [UNMAPPED_HEADER]
        self._batch_bytes_max = _BATCH_BYTES_MAX
        self._pace = Pace(_QUEUE_BYTES_MAX)
        self._change = threading.Condition()  # guards the queue, the counts and the failure
        self._queue: deque[_Queued] = deque()
        self._queued_bytes = 0
        self._failure: Exception | None = None
        self._is_closed = False
        self.count = 0
        self.confirmed = 0
        """After an error, Kafka may hold more than these."""
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(
        self, keys: Sequence[bytes], values: Sequence[bytes], timestamp_ms: int | None = None
    ) -> None:
        """Waits while the queue is full."""
        with self._change:
            while self._queued_bytes > _QUEUE_BYTES_MAX and not self._failure:
                self._change.wait()
            if self._failure:
                raise self._failure
            self._queue.extend(zip(keys, values, repeat(timestamp_ms)))
            self._queued_bytes += sum(map(len, values))
            self.count += len(values)

    def confirm(self) -> None:
        """Wait until Kafka has every record."""
        with self._change:
            while self.confirmed < self.count:
                if self._failure:
                    raise self._failure
                self._change.wait()

    def close(self) -> None:
        self._is_closed = True
        self._thread.join(_CLOSING_SECONDS_MAX)

    def _run(self) -> None:
        try:
            asyncio.run(self._send_until_closed())
        except Exception as error:
            with self._change:
                self._failure = _as_kafka_python_error(error)
                self._change.notify_all()

    async def _send_until_closed(self) -> None:
        while self._queue or not self._is_closed:
            # A refused batch leaves a gap in its producer's sequence numbers. So after a batch
            # that was too large, the smaller ones need a new producer.
            async with _producer(self._settings, self._batch_bytes_max) as producer:
                unsent: list[_Queued] = []
                while not unsent and (records := await self._take()):
                    unsent = await self._send_round(producer, records)
            with self._change:
                self._queue.extendleft(reversed(unsent))
                self._queued_bytes += sum(len(value) for _, value, _ in unsent)

    async def _take(self) -> list[_Queued]:
        """Wait for records, and take as many as a quota allows at once. Gives none at the end."""
        while not (self._queue or self._is_closed):
            await asyncio.sleep(_IDLE_SECONDS)
        taken, size, bytes_max = [], 0, min(self._pace.bytes_max, _QUEUE_BYTES_MAX)
        with self._change:
            while self._queue and size <= bytes_max:
                _, value, _ = record = self._queue.popleft()
                taken.append(record)
                size += len(value)
            self._queued_bytes -= size
            self._change.notify_all()
        return taken

    async def _send_round(
        self, producer: AIOKafkaProducer, records: list[_Queued]
    ) -> list[_Queued]:
        """Gives the records that have to be sent again in smaller batches."""
        by_home = defaultdict(list)
        homes = home_partitions([key for key, _, _ in records], self._partitions)
        for home, record in zip(homes, records, strict=True):
            by_home[home].append(record)
        await asyncio.sleep(throttled_until(producer.client) - time.monotonic())
        started = time.monotonic()
        unsent = await asyncio.gather(*(self._send_to(producer, *pair) for pair in by_home.items()))
        size = sum([len(value) for _, value, _ in records])
        self._pace.note_commit(size, throttled_until(producer.client) > started)
        return [record for of_partition in unsent for record in of_partition]

    async def _send_to(
        self, producer: AIOKafkaProducer, partition: int, records: list[_Queued]
    ) -> list[_Queued]:
        """Stops at a batch that is too large for the topic, and gives the records from there on."""
        topic = self._settings.topics.input
        while records:
            batch = producer.create_batch()
            for key, value, at in records:  # a batch takes its first record whatever the size
                if not batch.append(timestamp=at, key=key, value=value, headers=self._headers):
                    break
            try:
                async with asyncio.timeout(_DELIVERY_SECONDS_MAX):
                    await (await producer.send_batch(batch, topic, partition=partition))
            except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
                if batch.record_count() == 1:
                    raise
                self._batch_bytes_max = min(self._batch_bytes_max, batch.size() // 2)
                break
            records = records[batch.record_count() :]
            with self._change:
                self.confirmed += batch.record_count()
                self._change.notify_all()
        return records


@asynccontextmanager
async def _producer(settings: Settings, batch_bytes_max: int) -> AsyncIterator[AIOKafkaProducer]:
    producer = AIOKafkaProducer(
        **connection_options(settings),
        enable_idempotence=True,
        max_batch_size=batch_bytes_max,
        request_timeout_ms=connect.REQUEST_TIMEOUT_MS,
    )
    wrap_sequences_at_zero(producer._txn_manager)
    try:
        async with asyncio.timeout(_DELIVERY_SECONDS_MAX):
            await producer.start()
            await producer.partitions_for(settings.topics.input)
        yield producer
    finally:
        await abandon(producer)


def _as_kafka_python_error(error: Exception) -> Exception:
    """`connect.explained` puts kafka-python's errors into words, and these are aiokafka's."""
    if isinstance(error, errors.BrokerResponseError):
        error = kafka.errors.for_code(error.errno)(*error.args)
    elif isinstance(error, errors.KafkaError | OSError):  # a timeout is an OSError
        error = kafka.errors.KafkaTimeoutError(str(error) or "records were not confirmed in time")
    return error


@contextmanager
def publisher(settings: Settings) -> Iterator[Publisher]:
    """When the block ends without an error, Kafka has confirmed every record."""
    topic = settings.topics.input
    with connect.admin(settings) as client:
        facts = creation.ensure(client, settings, {topic: creation.DELETED}, settings.partitions)
        # Without the right to see this topic, records may need one more forward.
        with suppress(kafka.errors.TopicAuthorizationFailedError):
            facts |= topics.describe(client, [settings.topics.drift])
    # An input that has grown keeps the homes that its app began with.
    partitions = min(found.partitions for found in facts.values())
    with connect.explained(settings), closing(Publisher(settings, partitions)) as sink:
        yield sink
        sink.confirm()
