"""RocksDB, with its errors put into words. This module alone needs the extra `disk`."""

import ctypes
import resource
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import rocksdict
from rocksdict import Rdict, WriteBatch

from halfcent.errors import DamagedError, HalfcentError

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
_FLUSH_SECONDS = 300  # so that what a crash leaves is too young for Kafka to have lost a deletion


class Engine:
    """What a worker's databases share. It bounds their memory, and finds absent keys quickly."""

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

    def open(self, path: Path, partitions: int) -> "Database":
        return Database(self, path, partitions)


class Database:
    """Writes are atomic, and a crash may lose the latest. Raises DamagedError or HalfcentError."""

    def __init__(self, engine: Engine, path: Path, partitions: int) -> None:
        self._engine = engine
        self._path = path
        self._is_damaged = False
        self._flush_at = time.monotonic() + _FLUSH_SECONDS
        self._writing = rocksdict.WriteOptions()
        self._writing.disable_wal = True  # type: ignore[method-assign,assignment]  # Kafka is the log
        options = engine.options(partitions)
        # Without `column_families`, rocksdict takes the saved options, with no filter or cache.
        open_db = partial(Rdict, str(path), options, column_families={"default": options})
        try:
            with self._explained(is_opening=True):
                self._db = open_db()
        except DamagedError:
            self._remove()
            with self._explained():
                self._db = open_db()
            self._is_damaged = False

    def get(self, key: bytes) -> bytes | None:
        return self.get_many([key])[0]

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        with self._explained():
            values: Any = self._db.get(keys)  # type: ignore[arg-type]
        return values  # type: ignore[no-any-return]

    def new_batch(self) -> WriteBatch:
        return WriteBatch(raw_mode=True)

    def write(self, batch: WriteBatch) -> None:
        with self._explained():
            self._db.write(batch, self._writing)
            if time.monotonic() > self._flush_at:
                self._flush_at = time.monotonic() + _FLUSH_SECONDS
                self._db.flush(wait=False)
        self._engine.trim_heap()

    def close(self, discard: bool = False) -> None:
        """Writes what is in memory, if it can: the changelog has it anyway."""
        with suppress(Exception):
            self._db.close()
        if discard or self._is_damaged:
            self._remove()

    def _remove(self) -> None:
        with self._explained():
            if self._path.is_dir():
                shutil.rmtree(self._path)
            self._path.unlink(missing_ok=True)

    @contextmanager
    def _explained(self, is_opening: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict has no error type of its own
            text = str(error)
            if any(
                cause in text for cause in ("No space left", "quota exceeded", "File too large")
            ):
                raise HalfcentError(
                    f"state_dir: the disk of {self._path} is full ({text}). Nothing is lost: make "
                    "room, and start the worker again"
                ) from None
            if "Too many open files" in text:
                raise HalfcentError(
                    f"state_dir: too many files are open to use {self._path}. Nothing is lost: "
                    "raise the hard limit (ulimit -n, or LimitNOFILE), or run more workers"
                ) from None
            if is_opening or "Corruption" in text or "No such file" in text:
                self._is_damaged = True
                raise DamagedError(f"{self._path} is damaged ({text})") from None
            raise HalfcentError(
                f"state_dir: cannot use {self._path} ({text}). Nothing is lost: mend the disk or "
                "its permissions, or choose another directory"
            ) from None


def _allow_more_open_files() -> None:
    """A partition holds up to 30 or so, and the soft limit is often 1,024 or 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for limit in _OPEN_FILES_LIMITS:
        wanted = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        with suppress(OSError, ValueError):
            if soft != resource.RLIM_INFINITY and soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
