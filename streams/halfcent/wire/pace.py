"""How much one commit may hold, so that it fits into a transaction's time under any quota."""

from collections.abc import Iterator

from halfcent.records.envelope import Chunk, record_size

_BYTES_MAX = 3_000_000
_BYTES_MIN = 128 * 1024
_EVENT_OVERHEAD_BYTES = 250


class Pace:
    """Begins low and doubles with each full commit. A throttled commit takes it back down.

    A worker's tasks share one, as they share the quota.
    """

    def __init__(self, batch_bytes_max: int) -> None:
        """At its lowest, a commit holds one batch for each partition."""
        self.bytes_max = self._bytes_min = min(_BYTES_MIN, batch_bytes_max // 2)
        self.is_throttled = self._is_cutting = False
        self._passed_bytes = 0

    def note_commit(self, size_bytes: int, was_throttled: bool) -> None:
        self.is_throttled = was_throttled
        # Among many partitions, a commit may hold only one part of a chunk, so those add up.
        self._passed_bytes = size_bytes + (self._passed_bytes if self._is_cutting else 0)
        if was_throttled:
            self._set(self._bytes_min)
        elif self._passed_bytes > self.bytes_max // 2:
            self._set(min(2 * self.bytes_max, _BYTES_MAX))

    def _set(self, bytes_max: int) -> None:
        self.bytes_max, self._passed_bytes, self._is_cutting = bytes_max, 0, False

    def split(self, chunk: Chunk) -> Iterator[Chunk]:
        """Cut a chunk into parts that each give about half a commit.

        One with lost offsets stays whole: their count must commit with the offset that passes them.
        """
        first = size = 0
        if self.bytes_max < _BYTES_MAX and not chunk.lost:
            for position, record in enumerate(chunk.records):
                if size > self.bytes_max // 2:
                    self._is_cutting = True
                    yield Chunk(chunk.records[first:position], record.offset)
                    first, size = position, 0
                size += record_size(record.key, record.value, record.headers)
                size += _EVENT_OVERHEAD_BYTES
        yield chunk._replace(records=chunk.records[first:]) if first else chunk
