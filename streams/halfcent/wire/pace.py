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
        self.is_throttled = self._has_cut_chunk = False

    def note_commit(self, size_bytes: int, was_throttled: bool) -> None:
        self.is_throttled = was_throttled
        if was_throttled:
            self.bytes_max = self._bytes_min
        # Among many partitions, a commit may never hold more than one part of a chunk.
        elif size_bytes > self.bytes_max // 2 or self._has_cut_chunk:
            self.bytes_max = min(2 * self.bytes_max, _BYTES_MAX)
        self._has_cut_chunk = False

    def split(self, chunk: Chunk) -> Iterator[Chunk]:
        """Cut a chunk into parts that each give about half a commit.

        One with lost offsets stays whole: their count must commit with the offset that passes them.
        """
        first = size = 0
        if self.bytes_max < _BYTES_MAX and not chunk.lost:
            for position, record in enumerate(chunk.records):
                if size > self.bytes_max // 2:
                    self._has_cut_chunk = True
                    yield Chunk(chunk.records[first:position], record.offset)
                    first, size = position, 0
                size += record_size(record.key, record.value, record.headers)
                size += _EVENT_OVERHEAD_BYTES
        yield chunk._replace(records=chunk.records[first:]) if first else chunk
