"""The identities that a partition has settled lately.

An entry is a 128-bit hash of the identity, then a 64-bit hash of identity and content together.
A repeat is dropped only if both agree, so two identities whose first hash collides meet as a
conflict, which is a visible dead letter.

Entries are packed into the table's rows in order of arrival. The rows' numbers have no gaps.
"""

import struct
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple, Protocol

import msgspec
from xxhash import xxh3_64_digest, xxh3_128_digest

from halfcent.policies.edition import Edition
from halfcent.records.transaction import Transaction, have_extras
from halfcent.state.rows import Rows

IDENTITY_BYTES = 16
ENTRY_BYTES = 24
ENTRY = struct.Struct("16s8s")
ROW_HEADER = struct.Struct(">qq")  # when the first and the last entry arrived, in milliseconds
_ROW_ENTRIES_MAX = 256
_ROWS_IN_WINDOW_MIN = 16

_pack = msgspec.msgpack.Encoder().encode


def fingerprints(transactions: Sequence[Transaction]) -> tuple[list[bytes], list[bytes]]:
    """Hash each transaction's identity, and its content. This is a stored format."""
    identities = [xxh3_128_digest(_pack((t.account, t.id))) for t in transactions]
    contents = [
        xxh3_64_digest(
            _pack(
                (
                    t.account,
                    t.id,
                    t.amount.rstrip("0") if "." in t.amount else t.amount + ".",
                    t.currency,
                    t.policy,
                )
            )
        )
        for t in transactions
    ]
    for position, t in enumerate(transactions) if have_extras(transactions) else ():
        if t.extras and t.extras.applied:
            contents[position] = xxh3_64_digest(contents[position] + t.extras.content())
    return identities, contents


def identity_hash(account: str | None, identifier: str) -> bytes:
    return xxh3_128_digest(_pack((account, identifier)))


def read_ids_row(row: bytes) -> tuple[int, list[bytes]]:
    """Give when the row's last entry arrived, and the hash of each identity in it."""
    starts = range(ROW_HEADER.size, len(row), ENTRY_BYTES)
    return ROW_HEADER.unpack_from(row)[1], [row[at : at + IDENTITY_BYTES] for at in starts]


def entries_in(row: bytes | None) -> int:
    return (len(row) - ROW_HEADER.size) // ENTRY_BYTES if row else 0


class Extent(NamedTuple):
    first_row: int = 0
    next_row: int = 0
    entries: int = 0


class Index(Protocol):
    """Finds an identity among the rows, with those that are not yet committed."""

    @property
    def extent(self) -> Extent:
        """Of the committed rows, as the partition begins."""

    def admit(
        self, identities: list[bytes], contents: list[bytes], refused: Container[int], /
    ) -> tuple[dict[int, bool], list[bytes]]:
        """Give the repeats, as `IdWindow.admit` does, and the entries that are new."""

    def row_of(self, identity: bytes, content: bytes, /) -> int | None:
        """Give the number of the row that has exactly this entry."""

    def note_row(self, number: int, row: bytes, added: list[bytes], /) -> None:
        """The newest row is now this, with those of the new entries."""

    def forget_row(self, number: int, /) -> None:
        """The oldest row is gone."""

    def note_commit(self) -> None:
        """All so far goes into a commit, and the one before it has been stored."""


class IdWindow:
    """Forgets whole rows, so it remembers a little more than it must and never less."""

    def __init__(
        self,
        rows: Rows,
        index: Index,
        ids_max: int,
        span_ms: int,
        edition_ends: Mapping[Edition, int] = {},
    ) -> None:
        """`edition_ends` has, for each earlier edition, the first row that came after it."""
        self._edition_ends = edition_ends
        self._rows = rows
        self._index = index
        self._ids_max = ids_max
        self.span_ms = span_ms
        self._row_entries_max = max(1, min(_ROW_ENTRIES_MAX, ids_max // _ROWS_IN_WINDOW_MIN))
        self._first_row, self._next_row, self.count = index.extent
        self._oldest, self._newest = self._row(self._first_row), self._row(self._next_row - 1)
        self.pushed_out_ms: int | None = None
        """When the newest id arrived that was forgotten for want of room, until that is read."""

    @property
    def oldest_ms(self) -> int | None:
        return int(ROW_HEADER.unpack_from(self._oldest)[0]) if self._oldest else None

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        """Remember the new identities, but not those at `refused` positions.

        Returns the position of each repeat, and whether its content is the same.
        """
        repeats, fresh = self._index.admit(*fingerprints(transactions), refused)
        self._append(fresh, now_ms)
        while self._oldest and self.count - entries_in(self._oldest) >= self._ids_max:
            self.pushed_out_ms = ROW_HEADER.unpack_from(self._oldest)[1]
            self._forget_oldest_row()
        return repeats

    def has_from(self, edition: Edition, transaction: Transaction) -> bool:
        (identity,), (content,) = fingerprints([transaction])
        row = self._index.row_of(identity, content)
        return row is not None and row < self._edition_ends.get(edition, 0)

    def expire(self, until_ms: int) -> None:
        """Forget the ids whose time had ended by then."""
        while self._oldest and ROW_HEADER.unpack_from(self._oldest)[1] < until_ms - self.span_ms:
            self._forget_oldest_row()

    def write(self) -> None:
        self._index.note_commit()

    def _row(self, number: int) -> bytes:
        is_held = self._first_row <= number < self._next_row
        return (self._rows.get(str(number)) or b"") if is_held else b""

    def _append(self, entries: list[bytes], now_ms: int) -> None:
        start = 0
        while start < len(entries):
            if not self._has_open_row(now_ms):
                self._newest, self._next_row = ROW_HEADER.pack(now_ms, now_ms), self._next_row + 1
            added = entries[start : start + self._row_entries_max - entries_in(self._newest)]
            header = ROW_HEADER.pack(ROW_HEADER.unpack_from(self._newest)[0], now_ms)
            self._newest = b"".join([header, self._newest[ROW_HEADER.size :], *added])
            number = self._next_row - 1
            self._rows.set(str(number), self._newest)
            self._index.note_row(number, self._newest, added)
            if number == self._first_row:
                self._oldest = self._newest
            start, self.count = start + len(added), self.count + len(added)

    def _has_open_row(self, now_ms: int) -> bool:
        """Whether the newest row has room, and is young."""
        if not self._oldest or self._next_row in self._edition_ends.values():
            return False
        age_ms = now_ms - ROW_HEADER.unpack_from(self._newest)[0]
        is_young = age_ms < self.span_ms // _ROWS_IN_WINDOW_MIN
        return bool(is_young) and entries_in(self._newest) < self._row_entries_max

    def _forget_oldest_row(self) -> None:
        self._rows.set(str(self._first_row), None)
        self._index.forget_row(self._first_row)
        self.count -= entries_in(self._oldest)
        self._first_row += 1
        self._oldest = self._row(self._first_row)
