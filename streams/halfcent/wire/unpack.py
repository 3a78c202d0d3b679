"""From a fetch's bytes to its committed records."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from aiokafka.errors import CorruptRecordException
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from halfcent.records.envelope import Chunk, Record, record_size

# Each policy and currency in a chunk has a fixed cost, so a fetch of ordinary payments is best
# kept whole. The limit gives other tasks a turn within a tenth of a second.
CHUNK_RECORDS_MAX = 5000
_CHUNK_INFLATED_BYTES_MAX = 4 * 1024 * 1024
_BATCH_START = struct.Struct(">qi")  # base offset, and the length of the rest


def unpack(data: bytes, aborted: Sequence[tuple[int, int]], position: int) -> Iterator[Chunk]:
    """`aborted` lists the producer and first offset of each aborted transaction in the data."""
    upcoming = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    aborting: set[int] = set()
    records: list[Record] = []
    inflated_bytes = lost = 0
    reached = yielded = position
    batches = MemoryRecords(data)
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException(f"the batch before offset {batch.next_offset} is damaged")
        while upcoming and upcoming[-1][1] < batch.next_offset:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch or (batch.is_transactional and batch.producer_id in aborting):
            lost += max(batch.base_offset - reached, 0)
            if batch.is_control_batch and any(map(_is_abort, batch)):
                aborting.discard(batch.producer_id)
        else:
            found = _records_of(batch, data)
            if found and found[0].offset < position:
                found = [record for record in found if record.offset >= position]
            if getattr(batch, "compression_type", 1):
                inflated_bytes += sum([record_size(r.key, r.value, r.headers) for r in found])
            records += found
            lost += max(batch.next_offset - reached - len(found), 0)
        reached = max(reached, batch.next_offset)
        while len(records) > CHUNK_RECORDS_MAX:
            yielded = records[CHUNK_RECORDS_MAX].offset
            # All beyond the cut is of this batch, so its offsets are records or gaps.
            lost_later = reached - yielded - (len(records) - CHUNK_RECORDS_MAX)
            yield Chunk(records[:CHUNK_RECORDS_MAX], yielded, lost - lost_later)
            del records[:CHUNK_RECORDS_MAX]
            inflated_bytes, lost = 0, lost_later
        if inflated_bytes > _CHUNK_INFLATED_BYTES_MAX:
            yield Chunk(records, reached, lost)
            records, yielded, inflated_bytes, lost = [], reached, 0, 0
    if reached > yielded:
        yield Chunk(records, reached, lost)


def _is_abort(marker: Any) -> bool:
    return bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


def _records_of(batch: Any, data: bytes) -> list[Record]:
    try:
        return list(batch)
    except UnicodeDecodeError:
        return _records_with_bad_header_names(batch.base_offset, data)


class _ForgivingBuffer(bytearray):
    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _ForgivingBuffer(item) if isinstance(index, slice) else item

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def _records_with_bad_header_names(base_offset: int, data: bytes) -> list[Record]:
    """Brokers accept a header name that is not UTF-8, and aiokafka fails its whole batch."""
    start = 0
    while True:
        offset, length = _BATCH_START.unpack_from(data, start)
        end = start + _BATCH_START.size + length
        if offset == base_offset:
            break
        start = end
    batch: Any = _DefaultRecordBatchPy(data[start:end])
    batch._maybe_uncompress()
    batch._buffer = _ForgivingBuffer(batch._buffer)
    return list(batch)
