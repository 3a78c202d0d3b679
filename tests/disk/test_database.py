import rocksdict

from halfcent.disk.database import Database, Engine

KEYS = [b"%016d" % number for number in range(0, 100_000, 2)]
ABSENT = [b"%016d" % number for number in range(1, 100_000, 1000)]


def fill(database):
    batch = rocksdict.WriteBatch(raw_mode=True)
    for key in KEYS:
        batch.put(key, b"v" * 100)
    database.write(batch)
    database.close()


def test_a_reopened_database_reads_through_the_shared_cache_and_its_filter(tmp_path):
    Database(Engine(), tmp_path, 1).close()
    fill(Database(Engine(), tmp_path, 1))  # so that a reopened one writes the filter too
    engine = Engine()
    database = Database(engine, tmp_path, 1)
    assert database.get_many(ABSENT) == [None] * len(ABSENT)
    after_misses = engine._cache.get_usage()
    assert database.get_many(KEYS[::500]) == [b"v" * 100] * len(ABSENT)
    # Each hit loads a block of 8 KiB. Without a filter, the miss beside it would have done so.
    assert engine._cache.get_usage() - after_misses > 0.9 * len(ABSENT) * 8000
    database.close()
