"""One RocksDB database, with its errors put into words."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import rocksdict
from rocksdict import Rdict, WriteBatch

from halfcent.disk.engine import Engine
from halfcent.errors import DamagedError, HalfcentError

_FLUSH_SECONDS = 300  # so that what a crash leaves is too young for Kafka to have lost a deletion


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
