"""The identities that a partition has settled lately.

An entry is a 128-bit hash of the identity, then a 64-bit hash of identity and content together.
A repeat is dropped only if both agree, so two identities whose first hash collides meet as a
conflict, which is a visible dead letter.

Entries are packed into the table's rows in order of arrival, and numbered in that order.
"""

import struct
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Container, Sequence
from operator import add, attrgetter
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_digest, xxh3_128_digest

from halfcent.records.transaction import Transaction
from halfcent.state.rows import Rows

_IDENTITY_BYTES = 16
_ENTRY_BYTES = 24
_ROW_HEADER = struct.Struct(">qq")  # when the first and the last entry arrived, in milliseconds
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
    for position, t in enumerate(transactions):
        if t.extras and t.extras.applied:
            contents[position] = xxh3_64_digest(contents[position] + t.extras.content())
    return identities, contents


def identity_hash(account: str | None, identifier: str) -> bytes:
    return xxh3_128_digest(_pack((account, identifier)))


def read_ids_row(row: bytes) -> tuple[int, list[bytes]]:
    """Give when the row's last entry arrived, and the hash of each identity in it."""
    starts = range(_ROW_HEADER.size, len(row), _ENTRY_BYTES)
    return _ROW_HEADER.unpack_from(row)[1], [row[at : at + _IDENTITY_BYTES] for at in starts]


class _Row(NamedTuple):
    number: int
    first_entry: int
    data: bytes

    @property
    def size(self) -> int:
        return (len(self.data) - _ROW_HEADER.size) // _ENTRY_BYTES

    @property
    def times_ms(self) -> tuple[int, ...]:
        return _ROW_HEADER.unpack_from(self.data)


class IdWindow:
    """Forgets whole rows, so it remembers a little more than it must and never less.

    The index is a hash table in flat arrays: a dict would take thrice the memory, and scatter
    the heap. Each slot holds the number of its newest entry, and each entry links to the one
    before it in its slot. A chain ends at the first number that is forgotten, so forgetting
    needs no work on the index.
    """

    def __init__(self, rows: Rows, ids_max: int, span_ms: int) -> None:
        self._rows = rows
        self._ids_max = ids_max
        self.span_ms = span_ms
        self._row_entries_max = max(1, min(_ROW_ENTRIES_MAX, ids_max // _ROWS_IN_WINDOW_MIN))
        self._held: deque[_Row] = deque()
        self._oldest = self._next = 0  # entries from the oldest up to the next are remembered
        self._base = 0  # the number of the entry at the start of the tags and the links
        self._next_row = 0
        self.pushed_out_ms: int | None = None
        """When the newest id arrived that the last `admit` forgot for want of room."""
        for number in sorted(map(int, rows.take_names())):
            self._held.append(row := _Row(number, self._next, rows.get(str(number)) or b""))
            self._next, self._next_row = self._next + row.size, number + 1
        self._build_index(max(ids_max // 16, self.count))

    @property
    def count(self) -> int:
        return self._next - self._oldest

    @property
    def oldest_ms(self) -> int | None:
        return self._held[0].times_ms[0] if self._held else None

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        """Remember the new identities, but not those at `refused` positions.

        Returns the position of each repeat, and whether its content is the same.
        """
        entries = list(map(add, *fingerprints(transactions)))
        slots, tags, links, base = self._slots, self._tags, self._links, self._base
        mask, oldest, number = len(slots) - 1, self._oldest, self._next
        repeats = {}
        fresh: list[bytes] = []
        for position, tag in enumerate(_tags_of(b"".join(entries))):
            at = newest = slots[tag & mask]
            while at >= oldest:
                if tags[at - base] == tag:
                    known = self._entry(at) if at < self._next else fresh[at - self._next]
                    if known.startswith(entries[position][:_IDENTITY_BYTES]):
                        repeats[position] = known == entries[position]
                        break
                at = links[at - base]
            else:
                if position not in refused:
                    slots[tag & mask] = number
                    number += 1
                    tags.append(tag)
                    links.append(newest)
                    fresh.append(entries[position])
        self._append(fresh, now_ms)
        self.pushed_out_ms = None
        while self._held and self.count - self._held[0].size >= self._ids_max:
            self.pushed_out_ms = self._held[0].times_ms[1]
            self._forget_oldest_row()
        if len(slots) < min(self.count, self._ids_max):
            self._build_index(min(2 * self.count, self._ids_max))
        return repeats

    def expire(self, until_ms: int) -> None:
        """Forget the ids whose time had ended by then."""
        while self._held and self._held[0].times_ms[1] < until_ms - self.span_ms:
            self._forget_oldest_row()

    def _entry(self, number: int) -> bytes:
        row = self._held[bisect_right(self._held, number, key=attrgetter("first_entry")) - 1]
        start = _ROW_HEADER.size + (number - row.first_entry) * _ENTRY_BYTES
        return row.data[start : start + _ENTRY_BYTES]

    def _append(self, entries: list[bytes], now_ms: int) -> None:
        start = 0
        while start < len(entries):
            row = self._open_row(now_ms)
            added = entries[start : start + self._row_entries_max - row.size]
            header = _ROW_HEADER.pack(row.times_ms[0], now_ms)
            data = b"".join([header, row.data[_ROW_HEADER.size :], *added])
            self._held.append(row._replace(data=data))
            self._rows.set(str(row.number), data)
            start, self._next = start + len(added), self._next + len(added)

    def _open_row(self, now_ms: int) -> _Row:
        """Take back the newest row if it has room and is young, or else begin another."""
        if self._held:
            row = self._held[-1]
            is_young = now_ms - row.times_ms[0] < self.span_ms // _ROWS_IN_WINDOW_MIN
            if is_young and row.size < self._row_entries_max:
                return self._held.pop()
        self._next_row += 1
        return _Row(self._next_row - 1, self._next, _ROW_HEADER.pack(now_ms, now_ms))

    def _forget_oldest_row(self) -> None:
        row = self._held.popleft()
        self._rows.set(str(row.number), None)
        self._oldest += row.size
        unused = self._oldest - self._base
        if unused > self.count // 8:
            del self._tags[:unused], self._links[:unused]
            self._base = self._oldest

    def _build_index(self, entries_expected: int) -> None:
        slots = self._slots = array("q", [-1]) * (1 << entries_expected.bit_length())
        tags, links = self._tags, self._links = array("I"), array("q")
        self._base = self._oldest
        for row in self._held:
            tags.extend(_tags_of(row.data[_ROW_HEADER.size :]))
        mask = len(slots) - 1
        for number, tag in enumerate(tags, self._base):
            links.append(slots[tag & mask])
            slots[tag & mask] = number


def _tags_of(entries: bytes) -> list[int]:
    """Give the first 32 bits of each entry, which select its slot and rule out most others."""
    return memoryview(entries).cast("I")[:: _ENTRY_BYTES // 4].tolist()
