"""A worker's folder in `state_dir`, which holds one store for each partition."""

import fcntl
from pathlib import Path
from typing import TYPE_CHECKING

from halfcent.errors import ConfigError, HalfcentError

if TYPE_CHECKING:
    from halfcent.disk.store import Store


class StateDirectory:
    """Holds its lock until the process ends."""

    def __init__(self, state_dir: str, app_id: str) -> None:
        try:
            from halfcent.disk.database import Engine
        except ModuleNotFoundError:
            raise ConfigError(
                "state_dir: it needs the extra `disk`; in a clone, run pip install '.[disk]'"
            ) from None
        self._path = Path(state_dir).expanduser().absolute() / app_id
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._lock = (self._path / "lock").open("ab")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise HalfcentError(
                f"state_dir: {self._path} is in use by another worker; give each its own directory"
            ) from None
        except OSError as error:
            raise HalfcentError(
                f"state_dir: cannot use {self._path}: {error.strerror}; choose another directory"
            ) from None
        self._engine = Engine()

    def open(self, partition: int, partitions: int) -> "Store":
        from halfcent.disk.store import Store

        return Store(self._engine, self._path / f"partition-{partition}", partitions)
