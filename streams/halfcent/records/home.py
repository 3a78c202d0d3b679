"""Home partitions: Kafka's default murmur2 partitioning of a transaction's key."""

from collections.abc import Iterable

from murmurhash2 import murmurhash2

_SEED = 0x9747B28C


def home_partitions(keys: Iterable[bytes], partitions: int) -> list[int]:
    return [(murmurhash2(key, _SEED) & 0x7FFFFFFF) % partitions for key in keys]


def home_partition(key: bytes, partitions: int) -> int:
    return home_partitions([key], partitions)[0]
