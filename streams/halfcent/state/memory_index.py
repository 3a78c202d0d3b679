"""An index of the duplicate window in memory."""

from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Container
from operator import add, itemgetter

from halfcent.state.rows import Rows
from halfcent.state.window import ENTRY_BYTES, IDENTITY_BYTES, ROW_HEADER, Extent, entries_in

_ENTRIES_MIN = 1000


class MemoryIndex:
    """A hash table in flat arrays: a dict would take thrice the memory, and scatter the heap.

    Entries are numbered as they come. Each slot holds the number of its newest entry, and each
    entry links to the one before it in its slot. A chain ends at the first number that is
    forgotten, so forgetting needs no work on the table.
    """

    def __init__(self, rows: Rows) -> None:
        self._held: deque[tuple[int, bytes]] = deque()  # each row's first entry, and the row
        # Entries from the oldest up to the next are remembered. The number 0 stands for none.
        self._oldest = self._next = 1
        self._base = 1  # the number of the entry at the start of the tags and the links
        numbers = sorted(map(int, rows.take_names()))
        for number in numbers:
            self._held.append((self._next, row := rows.get(str(number)) or b""))
            self._next += entries_in(row)
        self.extent = Extent(numbers[0], numbers[-1] + 1, self._next - 1) if numbers else Extent()
        self._newest_row = self.extent.next_row - 1
        self._build(max(self._next, _ENTRIES_MIN))

    def admit(
        self, identities: list[bytes], contents: list[bytes], refused: Container[int]
    ) -> tuple[dict[int, bool], list[bytes]]:
        if len(self._slots) < self._next - self._oldest:
            self._build(2 * (self._next - self._oldest))
        entries = list(map(add, identities, contents))
        slots, tags, links, base = self._slots, self._tags, self._links, self._base
        mask, oldest, number = len(slots) - 1, self._oldest, self._next
        repeats = {}
        fresh: list[bytes] = []
        for position, tag in enumerate(_tags_of(b"".join(entries))):
            at = newest = slots[slot := tag & mask]
            while at >= oldest:
                if tags[at - base] == tag:
                    known = self._entry(at) if at < self._next else fresh[at - self._next]
                    if known[:IDENTITY_BYTES] == identities[position]:
                        repeats[position] = known == entries[position]
                        break
                at = links[at - base]
            else:
                if position not in refused:
                    slots[slot] = number
                    number += 1
                    tags.append(tag)
                    links.append(newest)
                    fresh.append(entries[position])
        return repeats, fresh

    def row_of(self, identity: bytes, content: bytes) -> int | None:
        (tag,) = _tags_of(identity + content)
        at = self._slots[tag & (len(self._slots) - 1)]
        while at >= self._oldest:
            if self._entry(at) == identity + content:
                rows_after = len(self._held) - bisect_right(self._held, at, key=itemgetter(0))
                return self._newest_row - rows_after
            at = self._links[at - self._base]
        return None

    def note_row(self, number: int, row: bytes, added: list[bytes]) -> None:
        first = self._held.pop()[0] if number == self._newest_row else self._next
        self._held.append((first, row))
        self._newest_row, self._next = number, self._next + len(added)

    def forget_row(self, number: int) -> None:
        self._oldest += entries_in(self._held.popleft()[1])
        unused = self._oldest - self._base
        if unused > (self._next - self._oldest) // 8:
            del self._tags[:unused], self._links[:unused]
            self._base = self._oldest

    def note_commit(self) -> None:
        pass

    def _entry(self, number: int) -> bytes:
        first, row = self._held[bisect_right(self._held, number, key=itemgetter(0)) - 1]
        start = ROW_HEADER.size + (number - first) * ENTRY_BYTES
        return row[start : start + ENTRY_BYTES]

    def _build(self, entries_expected: int) -> None:
        slots = self._slots = array("Q", [0]) * (1 << entries_expected.bit_length())
        tags, links = self._tags, self._links = array("I"), array("Q")
        self._base = self._oldest
        for _, row in self._held:
            tags.extend(_tags_of(row[ROW_HEADER.size :]))
        mask = len(slots) - 1
        for number, tag in enumerate(tags, self._base):
            links.append(slots[tag & mask])
            slots[tag & mask] = number


def _tags_of(entries: bytes) -> list[int]:
    """Give the first 32 bits of each entry, which select its slot and rule out most others."""
    return memoryview(entries).cast("I")[:: ENTRY_BYTES // 4].tolist()
