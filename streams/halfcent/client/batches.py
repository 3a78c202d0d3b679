"""Publishing whole batches with aiokafka, at a fraction of kafka-python's cost for each record."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from aiokafka import AIOKafkaProducer, errors
from kafka.errors import KafkaTimeoutError, for_code

from halfcent.client import connect
from halfcent.records.envelope import Headers
from halfcent.records.home import home_partitions
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.wire.connection import throttled_until
from halfcent.wire.pace import Pace
from halfcent.wire.writer import abandon, wrap_sequences_at_zero

Keyed = tuple[bytes, bytes]
"""A transaction's key, and its JSON."""

UNCONFIRMED_BYTES_MAX = 1024 * 1024
"""A publisher waits after this much. Under a quota it waits sooner, or records would expire."""

logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class BatchSender:
    """Raises kafka-python's errors, which `connect` puts into words."""

    def __init__(self, settings: Settings, partitions: int, headers: Headers) -> None:
        self._settings = settings
        self._partitions = partitions
        self._headers = headers
        self.count = 0

    async def send(self, records: Iterator[Keyed]) -> list[Keyed]:
        """Stops early if it cannot begin, or if the topic takes no batch this large.

        It then gives the records that it took and Kafka has not. They go before the rest.
        """
        producer = AIOKafkaProducer(
            **connection_options(self._settings),
            enable_idempotence=True,
            max_batch_size=connect.BATCH_BYTES,
            request_timeout_ms=connect.REQUEST_TIMEOUT_MS,
        )
        wrap_sequences_at_zero(producer._txn_manager)
        try:
            return await self._send_rounds(producer, records) if await self._start(producer) else []
        except errors.BrokerResponseError as error:
            raise for_code(error.errno)(*error.args) from error
        except (errors.KafkaError, TimeoutError) as error:
            raise KafkaTimeoutError(str(error) or "records were not confirmed in time") from error
        finally:
            await abandon(producer)

    async def _start(self, producer: AIOKafkaProducer) -> bool:
        with suppress(errors.KafkaError, OSError):
            async with asyncio.timeout(connect.REQUEST_TIMEOUT_MS / 1000):
                await producer.start()
                await producer.partitions_for(self._settings.topics.input)
                return True
        return False

    async def _send_rounds(
        self, producer: AIOKafkaProducer, records: Iterator[Keyed]
    ) -> list[Keyed]:
        pace = Pace(UNCONFIRMED_BYTES_MAX)
        while taken := _take(records, min(pace.bytes_max, UNCONFIRMED_BYTES_MAX)):
            by_home = defaultdict(list)
            homes = home_partitions([key for key, _ in taken], self._partitions)
            for home, record in zip(homes, taken, strict=True):
                by_home[home].append(record)
            await asyncio.sleep(throttled_until(producer.client) - time.monotonic())
            started = time.monotonic()
            async with asyncio.timeout(connect.DELIVERY_TIMEOUT_MS / 1000):
                left = await asyncio.gather(
                    *(self._send_to(producer, *pair) for pair in by_home.items())
                )
            if any(left):
                return [record for own in left for record in own]
            size = sum(len(value) for _, value in taken)
            pace.note_commit(size, throttled_until(producer.client) > started)
        return []

    async def _send_to(
        self, producer: AIOKafkaProducer, partition: int, records: list[Keyed]
    ) -> list[Keyed]:
        topic = self._settings.topics.input
        with suppress(errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
            while records:
                batch = producer.create_batch()
                for key, value in records:  # a batch takes its first record whatever the size
                    if not batch.append(
                        timestamp=None, key=key, value=value, headers=self._headers
                    ):
                        break
                await (await producer.send_batch(batch, topic, partition=partition))
                self.count += batch.record_count()
                records = records[batch.record_count() :]
        return records


def _take(records: Iterator[Keyed], bytes_max: int) -> list[Keyed]:
    taken = []
    for record in records:
        taken.append(record)
        bytes_max -= len(record[1])
        if bytes_max < 0:
            break
    return taken
