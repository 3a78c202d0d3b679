import struct

import pytest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from aiokafka.record.util import calc_crc32c

from halfcent.wire.unpack import CHUNK_RECORDS_MAX, unpack

PRODUCER = 7
TRANSACTIONAL, CONTROL = 0x10, 0x20
ABORT, COMMIT = b"\0\0\0\0", b"\0\0\0\1"


def batch(first, last, kept=None, attributes=0, key=None):
    """A batch that was written with those offsets, and of which compaction has left `kept`."""
    builder = _DefaultRecordBatchBuilderPy(2, 0, 0, PRODUCER, 0, 0, 2**24)
    for offset in range(first, last + 1) if kept is None else kept:
        builder.append(offset - first, 0, key, b"value", [])
    data = builder.build()
    struct.pack_into(">q", data, 0, first)
    struct.pack_into(">hi", data, 21, attributes, last - first)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def marker(offset, kind):
    return batch(offset, offset, attributes=TRANSACTIONAL | CONTROL, key=kind)


def unpacked(*batches, position=0, aborted=()):
    chunks = unpack(b"".join(batches), aborted, position)
    return [([r.offset for r in chunk.records], chunk.next_offset, chunk.lost) for chunk in chunks]


@pytest.mark.parametrize(
    ("batches", "position", "offsets", "lost"),
    [
        pytest.param([(0, 1), (2, 4)], 0, [0, 1, 2, 3, 4], 0, id="no gap"),
        pytest.param([(0, 4)], 3, [3, 4], 0, id="a position within a batch"),
        pytest.param([(3, 4)], 1, [3, 4], 2, id="before the first batch"),
        pytest.param([(0, 0), (4, 4)], 0, [0, 4], 3, id="between batches"),
        pytest.param([(0, 4, [1, 3])], 0, [1, 3], 3, id="within a batch and at its ends"),
        pytest.param([(0, 4, [1, 3])], 2, [3], 2, id="partly behind the position"),
        pytest.param([(0, 4, [])], 0, [], 5, id="an emptied batch"),
    ],
)
def test_offsets_that_compaction_removed_are_counted(batches, position, offsets, lost):
    assert unpacked(*(batch(*made) for made in batches), position=position) == [(offsets, 5, lost)]


def test_markers_and_aborted_records_are_no_loss_but_a_gap_before_them_is():
    aborted = batch(0, 2, attributes=TRANSACTIONAL), marker(3, ABORT)
    committed = batch(4, 5, attributes=TRANSACTIONAL)
    options = {"aborted": [(PRODUCER, 0)]}
    assert unpacked(*aborted, committed, marker(6, COMMIT), **options) == [([4, 5], 7, 0)]
    assert unpacked(*aborted, committed, marker(9, COMMIT), **options) == [([4, 5], 10, 3)]


def test_each_chunk_counts_its_own_gaps_so_that_a_restart_between_two_counts_none_twice():
    last = 5 * CHUNK_RECORDS_MAX
    data = batch(0, last, range(1, last, 2))
    chunks, position = unpacked(data), 0
    assert len(chunks) == 3
    for number, (offsets, next_offset, lost) in enumerate(chunks):
        assert len(offsets) + lost == next_offset - position
        assert unpacked(data, position=position) == chunks[number:]
        position = next_offset
