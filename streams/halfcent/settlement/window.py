"""The identities that a partition has settled lately.

An entry is a 128-bit hash of the identity, then a 64-bit hash of identity and content together.
A repeat is dropped only if both agree, so two identities whose first hash collides meet as a
conflict, which is a visible dead letter.

Entries are held twice, both times packed, since Python objects would cost several times the
memory: in order of arrival in the table's rows, and by hash in buckets.
"""

import struct
from collections import deque
from collections.abc import Container, Sequence
from itertools import count
from operator import add

import msgspec
from xxhash import xxh3_64_digest, xxh3_128_digest

from halfcent.settlement.rows import Rows
from halfcent.settlement.transaction import Transaction

_ENTRY_BYTES = 24
_ROW_HEADER = struct.Struct(">qq")  # when the first and the last entry arrived, in milliseconds
_ROW_ENTRIES_MAX = 256
_ROWS_IN_WINDOW_MIN = 16
_BUCKET_ENTRIES = 8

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
    return identities, contents


class IdWindow:
    """Forgets whole rows, so it remembers a little more than it must and never less."""

    def __init__(self, rows: Rows, ids_max: int, span_ms: int) -> None:
        self._rows = rows
        self._ids_max = ids_max
        self._span_ms = span_ms
        self._row_entries_max = max(1, min(_ROW_ENTRIES_MAX, ids_max // _ROWS_IN_WINDOW_MIN))
        numbers = sorted(map(int, rows.take_names()))
        self._held = deque((number, rows.get(str(number)) or b"") for number in numbers)
        self._next_number = numbers[-1] + 1 if numbers else 0
        self.count = sum(_entries_in(row) for _, row in self._held)
        self._buckets = [b""] * (1 << (max(ids_max, self.count) // _BUCKET_ENTRIES).bit_length())
        for _, row in self._held:
            self._index(row)

    @property
    def oldest_ms(self) -> int | None:
        return _ROW_HEADER.unpack_from(self._held[0][1])[0] if self._held else None

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        """Remember the new identities, but not those at `refused` positions.

        Returns the position of each repeat, and whether its content is the same.
        """
        identities, contents = fingerprints(transactions)
        entries = list(map(add, identities, contents))
        buckets = self._buckets
        repeats = {}
        fresh = []
        slots = self._slots(b"".join(entries))
        for position, identity, entry, slot in zip(count(), identities, entries, slots):
            bucket = buckets[slot]
            _, found, rest = bucket.partition(identity)
            if found:
                repeats[position] = rest.startswith(contents[position])
            elif position not in refused:
                buckets[slot] = bucket + entry
                fresh.append(entry)
        self._append(fresh, now_ms)
        while self._held and self.count - _entries_in(self._held[0][1]) >= self._ids_max:
            self._forget_oldest_row()
        return repeats

    def expire(self, now_ms: int) -> None:
        while self._held and _ROW_HEADER.unpack_from(self._held[0][1])[1] < now_ms - self._span_ms:
            self._forget_oldest_row()

    def _append(self, entries: list[bytes], now_ms: int) -> None:
        self.count += len(entries)
        start = 0
        while start < len(entries):
            number, first_ms, packed = self._open_row(now_ms)
            end = start + self._row_entries_max - len(packed) // _ENTRY_BYTES
            row = b"".join([_ROW_HEADER.pack(first_ms, now_ms), packed, *entries[start:end]])
            self._held.append((number, row))
            self._rows.set(str(number), row)
            start = end

    def _open_row(self, now_ms: int) -> tuple[int, int, bytes]:
        """Take back the newest row if it has room and is young, or else begin another."""
        if self._held:
            number, row = self._held[-1]
            first_ms = _ROW_HEADER.unpack_from(row)[0]
            is_young = now_ms - first_ms < self._span_ms // _ROWS_IN_WINDOW_MIN
            if is_young and _entries_in(row) < self._row_entries_max:
                self._held.pop()
                return number, first_ms, row[_ROW_HEADER.size :]
        self._next_number += 1
        return self._next_number - 1, now_ms, b""

    def _index(self, row: bytes) -> None:
        start = _ROW_HEADER.size
        for slot in self._slots(row[_ROW_HEADER.size :]):
            self._buckets[slot] += row[start : start + _ENTRY_BYTES]
            start += _ENTRY_BYTES

    def _forget_oldest_row(self) -> None:
        number, row = self._held.popleft()
        buckets = self._buckets
        # A bucket is in order of arrival too, so the oldest row's entries are at its front.
        for slot in self._slots(row[_ROW_HEADER.size :]):
            buckets[slot] = buckets[slot][_ENTRY_BYTES:]
        self.count -= _entries_in(row)
        self._rows.set(str(number), None)

    def _slots(self, entries: bytes) -> list[int]:
        """Select each entry's bucket by the first word of its hash."""
        mask = len(self._buckets) - 1
        return [word & mask for word in memoryview(entries).cast("I")[:: _ENTRY_BYTES // 4]]


def _entries_in(row: bytes) -> int:
    return (len(row) - _ROW_HEADER.size) // _ENTRY_BYTES
