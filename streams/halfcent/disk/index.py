"""An index of the duplicate window in a store, with what is not yet stored on top."""

from collections.abc import Container
from operator import add

from halfcent.disk.store import Store, row_suffix
from halfcent.state.window import ENTRY, ENTRY_BYTES, IDENTITY_BYTES

_CONTENT_BYTES = ENTRY_BYTES - IDENTITY_BYTES


class DiskIndex:
    def __init__(self, store: Store) -> None:
        self._database = store.database
        self.extent = store.checkpoint.ids
        self._first_row = row_suffix(self.extent.first_row)
        self._unsent: dict[bytes, bytes] = {}
        self._in_flight: dict[bytes, bytes] = {}

    def admit(
        self, identities: list[bytes], contents: list[bytes], refused: Container[int]
    ) -> tuple[dict[int, bool], list[bytes]]:
        stored = self._database.get_many(identities)
        unsent, in_flight, first_row = self._unsent, self._in_flight, self._first_row
        repeats = {}
        fresh: dict[bytes, bytes] = {}
        for position, identity in enumerate(identities):
            if identity in fresh:
                repeats[position] = fresh[identity] == contents[position]
            elif (
                (stored[position] or identity in unsent or identity in in_flight)
                and (value := unsent.get(identity) or in_flight.get(identity) or stored[position])
                and value[_CONTENT_BYTES:] >= first_row
            ):
                repeats[position] = value.startswith(contents[position])
            elif position not in refused:
                fresh[identity] = contents[position]
        return repeats, list(map(add, fresh, fresh.values()))

    def row_of(self, identity: bytes, content: bytes) -> int | None:
        unstored = self._unsent.get(identity) or self._in_flight.get(identity)
        value = unstored or self._database.get(identity) or b""
        is_held = value.startswith(content) and value[_CONTENT_BYTES:] >= self._first_row
        return int.from_bytes(value[_CONTENT_BYTES:]) if is_held else None

    def note_row(self, number: int, row: bytes, added: list[bytes]) -> None:
        suffix, unsent = row_suffix(number), self._unsent
        for identity, content in ENTRY.iter_unpack(b"".join(added)):
            unsent[identity] = content + suffix

    def forget_row(self, number: int) -> None:
        self._first_row = row_suffix(number + 1)

    def note_commit(self) -> None:
        self._in_flight, self._unsent = self._unsent, {}
