import asyncio

from aiokafka.producer.transaction_manager import TransactionManager

from halfcent.wire.writer import wrap_sequences_at_zero


def test_sequence_numbers_wrap_to_zero_as_kafka_expects():
    async def sequence_after(*counts):
        manager = TransactionManager("id", 1000)
        wrap_sequences_at_zero(manager)
        for count in counts:
            manager.increment_sequence_number("place", count)
        return manager.sequence_number("place")

    assert asyncio.run(sequence_after(2**31 - 2, 5)) == 3
