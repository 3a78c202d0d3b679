"""RocksDB, set up for bounded memory and quick lookups of keys that it does not hold."""

import ctypes
import resource
import time
from contextlib import suppress

import rocksdict

_MIB = 1024 * 1024
_CACHE_BYTES = 64 * _MIB  # for all of a worker's blocks, indexes and filters
_WRITE_BUFFERS_BYTES = 16 * _MIB  # small ones stay in the processor's cache, and fragment less
_WRITE_BUFFER_BYTES_MIN = 1 * _MIB
_OPEN_FILES = 800
_OPEN_FILES_LIMITS = (65_536, 10_240)  # older macOS allows only the second
_FILTER_BITS = 12  # nearly every id is new, and a filter spares all but 1 in 250 of their reads
_FILTER_BLOCK_BYTES = 64 * 1024  # so that one look into the cache serves many ids of a batch
_TRIM_SECONDS = 2
_BLOB_BYTES_MIN = 2048  # rows of ids are kept apart, so that compaction does not copy them


class Engine:
    """What the databases of one worker share."""

    def __init__(self) -> None:
        _allow_more_open_files()
        self._cache = rocksdict.Cache.new_hyper_clock_cache(_CACHE_BYTES, 0)  # 0: of any size
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it
        self._trim_at = 0.0

    def trim_heap(self) -> None:
        """Give back the holes that cached blocks leave as they come and go."""
        if self._trim and time.monotonic() > self._trim_at:
            self._trim_at = time.monotonic() + _TRIM_SECONDS
            self._trim(0)

    def options(self, partitions: int) -> rocksdict.Options:
        tables = rocksdict.BlockBasedOptions()
        tables.set_block_cache(self._cache)
        tables.set_bloom_filter(_FILTER_BITS, False)
        tables.set_cache_index_and_filter_blocks(True)
        tables.set_index_type(rocksdict.BlockBasedIndexType.two_level_index_search())
        tables.set_partition_filters(True)
        tables.set_metadata_block_size(_FILTER_BLOCK_BYTES)
        tables.set_block_size(8 * 1024)
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_block_based_table_factory(tables)
        options.set_write_buffer_size(
            max(_WRITE_BUFFERS_BYTES // partitions, _WRITE_BUFFER_BYTES_MIN)
        )
        options.set_memtable_prefix_bloom_ratio(0.05)
        options.set_memtable_whole_key_filtering(True)
        options.set_compaction_style(rocksdict.DBCompactionStyle.universal())
        merging = rocksdict.UniversalCompactOptions()
        merging.size_ratio = 100  # a lookup asks every run, so keep them few
        options.set_universal_compaction_options(merging)
        options.set_level_zero_file_num_compaction_trigger(4)
        options.set_compaction_readahead_size(_MIB // 4)
        options.set_allow_concurrent_memtable_write(False)
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_enable_blob_files(True)
        options.set_min_blob_size(_BLOB_BYTES_MIN)
        options.set_enable_blob_gc(True)
        options.set_blob_gc_age_cutoff(0.05)
        options.set_max_open_files(max(_OPEN_FILES // partitions, 20))
        options.set_keep_log_file_num(2)
        options.set_max_log_file_size(_MIB)
        return options


def _allow_more_open_files() -> None:
    """A partition holds up to 30 or so, and the soft limit is often 1,024 or 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for limit in _OPEN_FILES_LIMITS:
        wanted = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        with suppress(OSError, ValueError):
            if soft != resource.RLIM_INFINITY and soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
