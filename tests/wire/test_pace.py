from halfcent.records.envelope import Chunk, Published
from halfcent.wire.pace import Pace

LOWEST, HIGHEST = 128 * 1024, 3_000_000


def at_full_speed():
    pace = Pace(1_000_000)
    for _ in range(10):
        pace.note_commit(pace.bytes_max, was_throttled=False)
    return pace


def chunk_of(sizes, lost=0):
    records = [Published(2 * n, 0, None, b"x" * size, [], 0) for n, size in enumerate(sizes)]
    return Chunk(records, 2 * len(sizes) + 5, lost)


def test_only_a_full_commit_doubles_the_pace_and_only_up_to_a_bound():
    pace = Pace(1_000_000)
    pace.note_commit(1000, was_throttled=False)
    assert pace.bytes_max == LOWEST
    pace.note_commit(LOWEST, was_throttled=False)
    assert pace.bytes_max == 2 * LOWEST
    assert at_full_speed().bytes_max == HIGHEST


def test_one_throttle_takes_the_pace_all_the_way_down():
    pace = at_full_speed()
    pace.note_commit(HIGHEST, was_throttled=True)
    assert pace.bytes_max == LOWEST


def test_the_lowest_pace_fits_one_batch_of_a_strict_topic():
    assert Pace(100_000).bytes_max == 50_000


def test_parts_hold_each_record_once_and_each_ends_where_the_next_begins():
    chunk = chunk_of([1000] * 100 + [200_000] + [1000] * 100)
    parts = list(Pace(1_000_000).split(chunk))
    assert [record for part in parts for record in part.records] == chunk.records
    starts = [part.records[0].offset for part in parts[1:]]
    assert [part.next_offset for part in parts] == [*starts, chunk.next_offset]
    assert all(sum(len(r.value) for r in part.records[:-1]) <= LOWEST // 2 for part in parts)


def test_a_chunk_stays_whole_at_full_speed_or_with_lost_offsets():
    large, gapped = chunk_of([10_000] * 500), chunk_of([10_000] * 500, lost=3)
    assert list(at_full_speed().split(large)) == [large]
    assert list(Pace(1_000_000).split(gapped)) == [gapped]


def test_a_throttle_cuts_what_is_left_of_a_chunk():
    pace = Pace(1_000_000)
    pace.note_commit(LOWEST, was_throttled=False)
    parts = pace.split(chunk_of([1000] * 500))
    first = next(parts)
    pace.note_commit(LOWEST, was_throttled=True)
    assert len(next(parts).records) < 0.6 * len(first.records)


def test_the_pace_rises_when_each_commit_holds_only_one_part():
    pace, chunk = Pace(1_000_000), chunk_of([100] * 5000)
    for _ in range(20):
        part = next(pace.split(chunk))
        pace.note_commit(100 * len(part.records), was_throttled=False)
    assert pace.bytes_max == HIGHEST


def test_small_commits_of_other_partitions_do_not_raise_the_pace():
    pace = Pace(1_000_000)
    for _ in range(20):
        next(pace.split(chunk_of([100] * 5000)))
        pace.note_commit(1000, was_throttled=False)
    assert pace.bytes_max == LOWEST
