"""A transactional producer that commits all of an outbox, or none of it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError, UnknownTopicOrPartitionError

from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.wire.connection import throttled_until
from halfcent.wire.outbox import Outbox
from halfcent.wire.reader import REQUEST_TIMEOUT_MS, Place

TRANSACTION_TIMEOUT_SECONDS = 30
OFFSET_METADATA = "halfcent"
_SEQUENCE_END = 2**31


class Writer(AbstractAsyncContextManager["Writer"]):
    """After any error the outcome of the last commit is unknown, and the writer is spent."""

    def __init__(self, settings: Settings, transactional_id: str) -> None:
        self.was_throttled = False
        """Whether a quota throttled the last commit."""
        self._ends: dict[Place, int] = {}
        self._group = settings.app_id
        self._producer = AIOKafkaProducer(
            **connection_options(settings),
            transactional_id=transactional_id,
            transaction_timeout_ms=TRANSACTION_TIMEOUT_SECONDS * 1000,
            request_timeout_ms=REQUEST_TIMEOUT_MS,
            retry_backoff_ms=25,
        )
        wrap_sequences_at_zero(self._producer._txn_manager)

    async def __aexit__(self, *_: object) -> None:
        await abandon(self._producer)

    async def fence(self) -> None:
        """Take over the transactional id.

        On return, any earlier holder can commit no more, and its last transaction is decided.
        """
        async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
            await self._producer.start()

    async def commit(
        self,
        outbox: Outbox,
        offsets: Mapping[Place, int],
        last_check: Callable[[], Awaitable[None]] | None = None,
    ) -> dict[Place, int]:
        """Gives the offset after the records of each partition, where Kafka told it.

        `last_check` runs once all is written. If it raises, the transaction is aborted.
        """
        self._ends = {}
        client = self._producer.client
        # A broker takes a request and throttles what follows. So a transaction that begins once
        # the last throttle is over, and fits one request to each broker, passes any quota.
        await asyncio.sleep(throttled_until(client) - time.monotonic())
        started = time.monotonic()
        sends: list[asyncio.Task[None]] = []
        try:
            async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
                for place in outbox.batches:
                    await self._find(place)
                await self._producer.begin_transaction()
                await self._enlist(outbox.batches)
                # aiokafka would commit after a refused batch, so every delivery is awaited first.
                sends = [asyncio.create_task(self._send(*pair)) for pair in outbox.batches.items()]
                sends.append(asyncio.create_task(self._send_offsets(offsets)))
                await asyncio.gather(*sends)
                if last_check:
                    await self._abort_unless(last_check)
                await self._producer.commit_transaction()
            return self._ends
        except TimeoutError as error:
            if throttled_until(client) <= started:
                raise
            raise TimeoutError(
                f"Kafka's quota producer_byte_rate held a commit of {outbox.size_bytes} bytes for "
                f"over {TRANSACTION_TIMEOUT_SECONDS} s; the next are smaller"
            ) from error
        finally:
            for send in sends:  # when one fails, the others may wait for ever
                send.cancel()
            self.was_throttled = throttled_until(client) > started

    async def _enlist(self, places: Iterable[Place]) -> None:
        """Have Kafka add the partitions to the transaction, in one request, before any is sent to.

        aiokafka sends its batches even if ACLs refuse that request. Where the marker of the last
        commit is still on its way, the broker would commit them as a part of that one.
        """
        manager = self._producer._txn_manager
        outcome, enlisted = manager._transaction_waiter, asyncio.get_running_loop().create_future()

        def note_added(partition: TopicPartition) -> None:
            type(manager).partition_added(manager, partition)
            if not manager.partitions_to_add():
                enlisted.set_result(None)

        manager.partition_added = note_added
        for place in places:
            manager.maybe_add_partition_to_txn(TopicPartition(*place))
        if manager.partitions_to_add():
            await asyncio.wait([enlisted, outcome], return_when=asyncio.FIRST_COMPLETED)
        if outcome.done():
            outcome.result()

    async def _abort_unless(self, check: Callable[[], Awaitable[None]]) -> None:
        try:
            await check()
        except Exception:
            await self._producer.abort_transaction()  # or readers would wait for its timeout
            raise

    async def _find(self, place: Place) -> None:
        """A topic may be made again with fewer partitions, where aiokafka fails an assertion."""
        if place[1] not in await self._producer.client._wait_on_metadata(place[0]):
            raise UnknownTopicOrPartitionError(f"{place[0]}/{place[1]}")

    async def _send(self, place: Place, batches: list[Any]) -> None:
        for batch in batches:
            try:
                await self._find(place)
                sent = await (await self._producer.send_batch(batch, place[0], partition=place[1]))
                if sent.offset >= 0:
                    self._ends[place] = sent.offset + batch.record_count()
            except KafkaError as error:
                error.add_note(place[0])  # see refusal_in
                raise

    async def _send_offsets(self, offsets: Mapping[Place, int]) -> None:
        marked = {TopicPartition(*place): (at, OFFSET_METADATA) for place, at in offsets.items()}
        if marked:
            await self._producer.send_offsets_to_transaction(marked, self._group)


async def abandon(producer: AIOKafkaProducer) -> None:
    """Its own stop() waits for deliveries, which may be retried for ever."""
    sender = producer._sender.sender_task
    while sender is not None and not sender.done():
        sender.cancel()
        await asyncio.wait([sender], timeout=0.1)
    producer._closed = True
    with suppress(OSError):
        await producer.client.close()


def wrap_sequences_at_zero(manager: Any) -> None:
    """After 2^31 records to one partition, Kafka expects 0. aiokafka would go negative."""
    sequences = manager._sequence_numbers

    def increment(place: TopicPartition, count: int) -> None:
        sequences[place] = (sequences[place] + count) % _SEQUENCE_END

    manager.increment_sequence_number = increment
