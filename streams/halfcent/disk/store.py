"""One partition's rows of the ids and carry tables, and an index of its ids.

They share one space of keys: a row has its changelog key, and an id its 16-byte hash.
"""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct, field

from halfcent.errors import DamagedError
from halfcent.state.rows import Changes, is_counted, row_key, split_key
from halfcent.state.stored import CARRY, IDS
from halfcent.state.window import (
    ENTRY,
    ENTRY_BYTES,
    ROW_HEADER,
    Extent,
    entries_in,
    read_ids_row,
)

if TYPE_CHECKING:
    from rocksdict import WriteBatch

    from halfcent.disk.database import Engine

ON_DISK = (IDS, CARRY)
LAYOUT = 2
"""A store with another layout is built again. Layout 1 is this one without `carry_rows`."""

_CHECKPOINT = b"checkpoint"
_ROW_NUMBER_BYTES = 5


class Checkpoint(Struct, kw_only=True):
    """What the store reflects. It is written with every change."""

    layout: int = LAYOUT
    topic_ids: dict[str, str] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)
    """The next to read of each changelog."""
    commit: int = 0
    owner: str = ""
    """Who made that commit. During a replay, these two are of the commit that it leads to."""
    ids: Extent = Extent()
    carry_rows: int = 0
    """How many rows of the carry table it has, of the kinds that may be deleted."""


def row_suffix(number: int) -> bytes:
    """An id's value is the hash of its content, and then this."""
    return number.to_bytes(_ROW_NUMBER_BYTES)


class Store:
    def __init__(self, engine: "Engine", path: Path, partitions: int) -> None:
        self._open = partial(engine.open, path, partitions)
        self.database = self._open()
        try:
            self.checkpoint = msgspec.json.decode(
                self.database.get(_CHECKPOINT) or b"{}", type=Checkpoint
            )
        except (msgspec.DecodeError, DamagedError):
            self.clear()

    def clear(self) -> None:
        self.database.close(discard=True)
        self.database, self.checkpoint = self._open(), Checkpoint()

    def apply(self, changes: Mapping[str, Changes], is_one_commit: bool) -> None:
        """Write rows, together with the checkpoint as it now stands."""
        batch = self.database.new_batch()
        self._index(changes.get(IDS, {}), batch, is_one_commit)
        self._count(changes.get(CARRY, {}))
        put, delete = batch.put, batch.delete
        for table in ON_DISK:
            for key, value in changes.get(table, {}).items():
                if value is None:
                    delete(key)
                else:
                    put(key, value)
        put(_CHECKPOINT, msgspec.json.encode(self.checkpoint))
        self.database.write(batch)

    def note_commit(
        self, commit: int, changes: Mapping[str, Changes], ends: Mapping[str, int], owner: str
    ) -> None:
        """Write the rows of a committed transaction, with the offsets that they reflect."""
        self.checkpoint.commit, self.checkpoint.owner = commit, owner
        self.checkpoint.offsets |= {table: ends[table] for table in ON_DISK if table in ends}
        self.apply(changes, is_one_commit=True)

    def trim(self, partition: int) -> None:
        """Narrow the extent to the rows that are held, once a replay has ended.

        A replay only widens it: compaction hides rows, and an empty window may begin again at 0.
        """
        first, end, count = self.checkpoint.ids
        first = first if count else end
        while first < end and not self.database.get(row_key(partition, str(first))):
            first += 1
        while first < end and not self.database.get(row_key(partition, str(end - 1))):
            end -= 1
        self.checkpoint.ids = Extent(first, end, count)

    def _count(self, rows: Changes) -> None:
        keys = list(filter(is_counted, rows))
        for key, old in zip(keys, self.database.get_many(keys), strict=True):
            self.checkpoint.carry_rows += (rows[key] is not None) - (old is not None)

    def _index(self, rows: Changes, batch: "WriteBatch", is_one_commit: bool) -> None:
        first, end, count = self.checkpoint.ids
        olds = self.database.get_many(list(rows))
        changes = [
            (int(split_key(k)[1]), old, new)
            for (k, new), old in zip(rows.items(), olds, strict=True)
        ]
        # An id that is forgotten may come again in a later row, so deletions go first.
        for number, old, new in changes:
            if old and not (new and new[ROW_HEADER.size :].startswith(old[ROW_HEADER.size :])):
                self._unindex(number, old, batch, is_one_commit)
                count -= entries_in(old)
                first = max(first, number + 1) if new is None and is_one_commit else first
        put = batch.put
        for number, old, new in sorted(changes, key=itemgetter(0)):
            if new:
                is_longer = old and new[ROW_HEADER.size :].startswith(old[ROW_HEADER.size :])
                start = len(old) if old and is_longer else ROW_HEADER.size
                suffix = row_suffix(number)
                for identity, content in ENTRY.iter_unpack(new[start:]):
                    put(identity, content + suffix)
                first, end = (
                    (min(first, number), max(end, number + 1)) if count else (number, number + 1)
                )
                count += (len(new) - start) // ENTRY_BYTES
        self.checkpoint.ids = Extent(first, end, count)

    def _unindex(self, number: int, row: bytes, batch: "WriteBatch", is_one_commit: bool) -> None:
        identities = read_ids_row(row)[1]
        if not is_one_commit:  # then a later row may have been applied already
            values, suffix = self.database.get_many(identities), row_suffix(number)
            identities = [
                i for i, v in zip(identities, values, strict=True) if v and v.endswith(suffix)
            ]
        for identity in identities:
            batch.delete(identity)
