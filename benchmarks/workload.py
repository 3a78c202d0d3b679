"""A topic full of some traffic, and what must come of it."""

from dataclasses import dataclass
from decimal import Decimal

from confluent_kafka import Producer
from xxhash import xxh3_64_intdigest

from benchmarks.peers.currencies import DECIMALS
from benchmarks.traffic import Traffic

PARTITIONS = 4


@dataclass(frozen=True)
class Workload:
    traffic: Traffic
    topic: str
    events: int
    settled: int
    rejected: int
    away_total: Decimal
    """Of all currencies together, as a checksum."""
    even_total: Decimal
    digest: int
    """The sum of `digest_of` each event that must settle."""


def digest_of(identifier: str, minor_units: int) -> int:
    return xxh3_64_intdigest(f"{identifier} {minor_units}".encode())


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


def preload(broker: str, topic: str, events: int, traffic: Traffic) -> Workload:
    """Records without keys are dealt out in turn, so three in four need forwarding."""
    sink, last = producer(broker), None
    settled = rejected = away = even = digest = 0
    for position, event in enumerate(traffic.events(events)):
        key, value, headers = traffic.write(event)
        partition = -1 if key else position % PARTITIONS
        sink.produce(topic, value, key, partition, headers=headers)
        if position % 50_000 == 0:
            sink.flush()
        if event.is_bad:
            rejected += 1
        elif event is not last:
            mills = 10 ** (3 - DECIMALS[event.currency])
            settled += 1
            away += event.minor_units(to_even=False) * mills
            even += event.minor_units(to_even=True) * mills
            digest += digest_of(event.id, event.minor_units(to_even=event.channel == "pos"))
        last = event
    if sink.flush(60):
        raise RuntimeError("the preload did not finish")
    totals = (Decimal(total).scaleb(-3) for total in (away, even))
    return Workload(traffic, topic, events, settled, rejected, *totals, digest)
