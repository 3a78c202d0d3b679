"""The workers' state directories. They hold real RocksDB stores, and outlive their workers."""

import shutil
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from halfcent.disk.database import Engine
from halfcent.disk.store import Store

_engine = cache(Engine)


class Disks:
    def __init__(self):
        self._root = None
        self._names = count()
        self._open = {}

    def new_path(self):
        self._root = self._root or TemporaryDirectory(prefix="halfcent-simulation-")
        (path := Path(self._root.name, str(next(self._names)))).mkdir()
        return path

    def open(self, path, partitions):
        self._open[path] = Store(_engine(), path, partitions)
        return self._open[path]

    def close(self, path):
        if store := self._open.pop(path, None):
            store.database.close()

    def replace(self, path, source=None):
        """Put a copy of a closed store in the place of another, or else leave none there."""
        if path.exists():
            shutil.rmtree(path)
        if source and source.exists():
            shutil.copytree(source, path)

    def remove_all(self):
        for path in list(self._open):
            self.close(path)
        if self._root:
            self._root.cleanup()
