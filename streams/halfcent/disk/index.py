"""An index of the duplicate window in a store, with what is not yet stored on top."""

from collections.abc import Container
from operator import add

from halfcent.disk.store import Store, row_suffix
from halfcent.state.window import ENTRY_BYTES, IDENTITY_BYTES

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
        known = map(self._unsent.get, identities, map(self._in_flight.get, identities, stored))
        repeats, first_row = {}, self._first_row
        fresh: dict[bytes, bytes] = {}
        for position, (identity, value) in enumerate(zip(identities, known, strict=True)):
            if value and value[_CONTENT_BYTES:] >= first_row:
                repeats[position] = value.startswith(contents[position])
            elif identity in fresh:
                repeats[position] = fresh[identity] == contents[position]
            elif position not in refused:
                fresh[identity] = contents[position]
        return repeats, list(map(add, fresh, fresh.values()))

    def note_row(self, number: int, row: bytes, added: list[bytes]) -> None:
        suffix = row_suffix(number)
        self._unsent.update({e[:IDENTITY_BYTES]: e[IDENTITY_BYTES:] + suffix for e in added})

    def forget_row(self, number: int) -> None:
        self._first_row = row_suffix(number + 1)

    def note_commit(self) -> None:
        self._in_flight, self._unsent = self._unsent, {}
