"""One partition's share of a table, with the writes that are not yet committed on top."""

from collections.abc import Collection, Iterable
from typing import Protocol

Changes = dict[bytes, bytes | None]
"""New values by key. None deletes."""

# The progress row and the carried totals. No deletion of these can be missed, as there is none.
_NEVER_DELETED = ("progress", "applied/", "compared/")
_NEVER_DELETED_BYTES = tuple(prefix.encode() for prefix in _NEVER_DELETED)


class Committed(Protocol):
    """A table's committed rows. One that is quicker for being asked once also has `get_many`."""

    def get(self, key: bytes, /) -> bytes | None: ...


class Rows:
    """Keys are `PARTITION/NAME`, because one table holds the rows of many partitions."""

    def __init__(self, partition: int, committed: Committed, keys: Collection[bytes] = ()) -> None:
        self._prefix = row_key(partition, "")
        self._committed = committed
        self._get_many = getattr(committed, "get_many", None)
        self._keys_at_start = keys
        self.count = sum(map(is_counted, keys))
        """How many rows there are of the kinds that may be deleted."""
        self._in_flight: Changes = {}
        self._changes: Changes = {}

    def take_names(self) -> list[str]:
        """Hand over, once, the names of the rows that were there at the start."""
        keys, self._keys_at_start = self._keys_at_start, ()
        return [split_key(key)[1] for key in keys]

    def get(self, name: str) -> bytes | None:
        key = self._prefix + name.encode()
        if key in self._changes:
            return self._changes[key]
        if key in self._in_flight:
            return self._in_flight[key]
        return self._committed.get(key)

    def get_many(self, names: Iterable[str]) -> list[bytes | None]:
        prefix, changes, in_flight = self._prefix, self._changes, self._in_flight
        keys = [prefix + name.encode() for name in names]
        stored = self._get_many(keys) if self._get_many else map(self._committed.get, keys)
        return list(map(changes.get, keys, map(in_flight.get, keys, stored)))

    def set(self, name: str, value: bytes | None) -> None:
        if not name.startswith(_NEVER_DELETED):
            self.count += (value is not None) - (self.get(name) is not None)
        self._changes[self._prefix + name.encode()] = value

    def take_changes(self) -> Changes:
        """Hand over the writes for one commit. They must be in the table before the next call."""
        self._in_flight, self._changes = self._changes, {}
        return self._in_flight


def row_key(partition: int, name: str) -> bytes:
    return f"{partition}/{name}".encode()


def split_key(key: bytes) -> tuple[int, str]:
    partition, _, name = key.partition(b"/")
    return int(partition), name.decode()


def is_counted(key: bytes) -> bool:
    """Whether the row is of a kind that may be deleted. Each commit records their number."""
    return not key.startswith(_NEVER_DELETED_BYTES, key.index(b"/") + 1)
