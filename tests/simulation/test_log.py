import pytest

from halfcent.wire.reader import OutOfRangeError
from tests.simulation.log import Log

PLACE = "topic", 1


@pytest.fixture
def log():
    """Records at offsets 0, 1, 5 and 6, around a marker and an aborted transaction."""
    log = Log()
    log.create("topic", 2)
    log.commit({PLACE: [(100, b"a", b"1", []), (300, b"b", b"2", [])]})
    log.abort({PLACE: [(300, b"c", b"3", [])]})
    log.commit({PLACE: [(200, b"a", b"4", []), (400, b"b", None, [])]})
    return log


def read(log, start, end):
    (chunk,) = log.read(PLACE, start, end)
    return [record.offset for record in chunk.records], chunk.next_offset, chunk.lost


def test_markers_and_aborted_records_take_offsets_and_are_not_lost(log):
    assert read(log, log.start(PLACE), log.end(PLACE)) == ([0, 1, 5, 6], 8, 0)
    assert read(log, 1, 6) == ([1, 5], 6, 0)


def test_compacted_records_are_lost_and_old_tombstones_go_too(log):
    log.compact(PLACE, 8)
    assert (read(log, 0, 8), read(log, 1, 8)) == (([5, 6], 8, 2), ([5, 6], 8, 1))
    log.compact(PLACE, 8, tombstones_before_ms=401)
    assert read(log, 0, 8) == ([5], 8, 3)


def test_expired_offsets_cannot_be_read(log):
    log.expire(PLACE, 5)
    assert read(log, log.start(PLACE), 8) == ([5, 6], 8, 0)
    with pytest.raises(OutOfRangeError):
        read(log, 4, 8)


def test_a_time_gives_the_first_record_that_bears_it_or_a_later_one(log):
    assert [log.offset_at(PLACE, time_ms) for time_ms in (0, 200, 400, 401)] == [0, 1, 6, 8]


def test_only_a_topic_that_exists_has_facts(log):
    assert (log.facts("topic").partitions, log.facts("other")) == (2, None)
