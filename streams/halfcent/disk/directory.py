"""A worker's folder in `state_dir`, which holds one store for each partition."""

import fcntl
import os
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from halfcent.disk.store import Store
from halfcent.errors import ConfigError, HalfcentError, how_to_install, shown


class StateDirectory:
    """Holds its lock until the process ends."""

    def __init__(self, state_dir: str, app_id: str) -> None:
        try:
            from halfcent.disk.database import Engine
        except ModuleNotFoundError:
            raise ConfigError(
                f"state_dir: it needs the extra `disk`; {how_to_install('disk')}"
            ) from None
        try:
            self._path = Path(state_dir).expanduser().absolute() / app_id
        except RuntimeError:
            raise ConfigError(
                f"state_dir: {shown(state_dir)} starts at no known home; write the path in full"
            ) from None
        self._lock = self._take_lock()
        self._engine = Engine()

    def open(self, partition: int, partitions: int) -> Store:
        if not self._is_locked():  # the directory was deleted, and the lock with it
            self._lock.close()
            self._lock = self._take_lock()
        return Store(self._engine, self._path / f"partition-{partition}", partitions)

    def _is_locked(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._lock.fileno()), (self._path / "lock").stat())
        except (OSError, ValueError):  # it is gone, or closed
            return False

    def _take_lock(self) -> BinaryIO:
        try:
            with ExitStack() as on_failure:
                self._path.mkdir(parents=True, exist_ok=True)
                lock = on_failure.enter_context((self._path / "lock").open("ab"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                on_failure.pop_all()
                return lock
        except BlockingIOError:
            raise HalfcentError(
                f"state_dir: {self._path} is in use by another worker; give each its own directory"
            ) from None
        except OSError as error:
            raise HalfcentError(
                f"state_dir: cannot use {self._path}: {error.strerror}; choose another directory"
            ) from None
