"""The events that every contender gets, and what must come of them."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from confluent_kafka import Producer

PARTITIONS = 4
ACCOUNTS = 10_000
DUPLICATE_EVERY = 100
CARRIED_EVERY = 4


@dataclass(frozen=True)
class Workload:
    topic: str
    events: int
    settled: int
    away_total: Decimal
    even_total: Decimal


def amounts_in_mills(count: int) -> Iterator[tuple[int, int, int]]:
    """Yield an id, an account and an amount. One event in a hundred repeats the one before."""
    chance = random.Random(1)
    event = (0, 0, 0)
    for number in range(count):
        if number % DUPLICATE_EVERY != DUPLICATE_EVERY - 1:
            event = number, chance.randrange(ACCOUNTS), chance.randrange(-50_000, 1_000_000)
        yield event


def cents(mills: int, to_even: bool = False) -> int:
    whole, rest = divmod(abs(mills), 10)
    whole += rest > 5 or (rest == 5 and (not to_even or whole % 2 == 1))
    return -whole if mills < 0 else whole


def record(number: int, account: int, mills: int) -> tuple[bytes, bytes]:
    key = b"acct-%05d" % account
    amount = b"%s%d.%03d" % (b"-" * (mills < 0), *divmod(abs(mills), 1000))
    return key, b'{"id":"tx-%09d","account":"%s","amount":"%s","currency":"USD"}' % (
        number,
        key,
        amount,
    )


def carried_record(number: int, _: int, mills: int) -> tuple[bytes, bytes]:
    """The one event of an account of its own, which then has a carry. Accounts are in no order."""
    key, value = record(number, ACCOUNTS + number * 2_654_435_761 % 2**32, mills)
    return key, value[:-1] + b',"policy":"carry_forward"}'


def producer(broker: str, partitioner: str = "murmur2_random") -> Producer:
    return Producer(
        {
            "bootstrap.servers": broker,
            "partitioner": partitioner,
            "enable.idempotence": True,
            "log_level": 3,
            "linger.ms": 20,
        }
    )


def preload(
    broker: str, topic: str, events: int, is_keyed: bool = True, has_carries: bool = False
) -> Workload:
    """Without keys the records are dealt out in turn, so three in four need forwarding."""
    sink = producer(broker)
    settled = away = even = 0
    for position, (number, account, mills) in enumerate(amounts_in_mills(events)):
        write = carried_record if has_carries and number % CARRIED_EVERY == 0 else record
        key, value = write(number, account, mills)
        if is_keyed:
            sink.produce(topic, value, key)
        else:
            sink.produce(topic, value, partition=position % PARTITIONS)
        if position % 50_000 == 0:
            sink.flush()
        if number == position:
            settled, away, even = settled + 1, away + cents(mills), even + cents(mills, True)
    if sink.flush(60):
        raise RuntimeError("the preload did not finish")
    return Workload(topic, events, settled, Decimal(away).scaleb(-2), Decimal(even).scaleb(-2))
