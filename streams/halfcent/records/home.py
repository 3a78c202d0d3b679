"""Home partitions: Kafka's default murmur2 partitioning of a transaction's key."""

import struct
from collections.abc import Callable
from functools import cache, lru_cache, partial

_SEED = 0x9747B28C
_MULTIPLIER = 0x5BD1E995
_MASK = 0xFFFFFFFF
_KEYS_CACHED_MAX = 32_768


@cache
def home_finder(partitions: int) -> Callable[[bytes], int]:
    """Give `home_partition` with a bounded cache, which all of a worker's partitions share."""
    return lru_cache(_KEYS_CACHED_MAX)(partial(home_partition, partitions=partitions))


def home_partition(key: bytes, partitions: int) -> int:
    """The client libraries have this too, but the money layers import none of them."""
    words = len(key) // 4
    state = _SEED ^ len(key)
    for word in struct.unpack_from(f"<{words}I", key):
        word = word * _MULTIPLIER & _MASK
        state = (state * _MULTIPLIER ^ (word ^ word >> 24) * _MULTIPLIER) & _MASK
    if tail := key[words * 4 :]:
        state = (state ^ int.from_bytes(tail, "little")) * _MULTIPLIER & _MASK
    state = (state ^ state >> 13) * _MULTIPLIER & _MASK
    return ((state ^ state >> 15) & 0x7FFFFFFF) % partitions
