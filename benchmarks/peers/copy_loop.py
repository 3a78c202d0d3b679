"""The ceiling: a bare transactional loop on aiokafka that only copies records, in whole batches."""

import asyncio
import gc

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord
from job import APP_ID, BROKER, INPUT, OUTPUT


async def send(producer: AIOKafkaProducer, partition: int, records: list[ConsumerRecord]) -> None:
    batch = producer.create_batch()
    for record in records:
        if batch.append(key=record.key, value=record.value, timestamp=record.timestamp) is None:
            await producer.send_batch(batch, OUTPUT, partition=partition)
            batch = producer.create_batch()
            batch.append(key=record.key, value=record.value, timestamp=record.timestamp)
    await producer.send_batch(batch, OUTPUT, partition=partition)


async def copy() -> None:
    consumer = AIOKafkaConsumer(
        INPUT,
        bootstrap_servers=BROKER,
        group_id=APP_ID,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        isolation_level="read_committed",
    )
    producer = AIOKafkaProducer(
        bootstrap_servers=BROKER, transactional_id=APP_ID, max_batch_size=1_000_000
    )
    async with producer, consumer:
        while True:
            if fetched := await consumer.getmany(timeout_ms=1000):
                async with producer.transaction():
                    for place, records in fetched.items():
                        await send(producer, place.partition, records)
                    offsets = {place: records[-1].offset + 1 for place, records in fetched.items()}
                    await producer.send_offsets_to_transaction(offsets, APP_ID)


gc.disable()
asyncio.run(copy())
