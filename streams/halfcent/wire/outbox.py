"""The records of one transaction, packed into Kafka batches as they are made."""

from collections.abc import Iterable, Mapping
from itertools import chain

from aiokafka.producer.message_accumulator import BatchBuilder

from halfcent.records.envelope import Outgoing, record_size
from halfcent.wire.reader import Place

# aiokafka copies a batch several times on its way out, so a larger one only costs memory. And a
# reader under a quota gets a batch whole or not at all.
_BATCH_BYTES_MAX = 512 * 1024
_CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
# What a codec may add to data that it cannot compress, at the most.
_CODEC_OVERHEAD_SHARE = 0.02


class _Batch(BatchBuilder):  # type: ignore[misc]
    def fill(self, records: Iterable[Outgoing], timestamp_ms: int) -> Outgoing | None:
        """Append straight to the compiled builder. Gives the first record that did not fit."""
        append, offset, unfit = self._builder.append, self.record_count(), None
        for key, value, headers in records:
            if append(offset, timestamp_ms, key, value, headers) is None:
                unfit = key, value, headers
                break
            offset += 1
        self._relative_offset = offset
        return unfit


class Outbox:
    def __init__(self, bytes_max_by_topic: Mapping[str, int], compression: str = "none") -> None:
        self._codec = _CODECS[compression]
        self._bytes_max_by_topic = bytes_max_by_topic
        self.batches: dict[Place, list[_Batch]] = {}

    @property
    def size_bytes(self) -> int:
        return sum(batch.size() for batches in self.batches.values() for batch in batches)

    def add(self, place: Place, records: Iterable[Outgoing], timestamp_ms: int) -> None:
        remaining, batches = iter(records), self.batches.get(place)
        first = batches[-1].fill(remaining, timestamp_ms) if batches else next(remaining, None)
        while first:
            bytes_max = self._bytes_max_by_topic[place[0]]
            bytes_max -= int(bytes_max * _CODEC_OVERHEAD_SHARE) if self._codec else 0
            # A batch takes its first record whatever the size, which may leave a codec no room.
            codec = self._codec if record_size(*first) <= bytes_max else 0
            batch = _Batch(min(bytes_max, _BATCH_BYTES_MAX), codec, is_transactional=True)
            self.batches.setdefault(place, []).append(batch)
            first = batch.fill(chain([first], remaining), timestamp_ms)
