"""The charges and refunds that a partition remembers, and the order in which they expire.

They are rows of the carry table. `charge/["ACCOUNT","ID"]` holds one, and goes on in `#1`, `#2`
and so on if it has many parties. `due/DAYS/N` lists those of one commit that last that long.
`void/HASH` says, for ever, which events of an identity have been voided, or that it was cancelled.
Each value begins with the number of its commit and a space.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count

import msgspec

from halfcent.policies.kinds.refund.charge import Charge, Refund, keep_event
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.state.pages import page_name
from halfcent.state.rows import Rows
from halfcent.state.stored import Progress, encode
from halfcent.state.window import fingerprints, identity_hash

CHARGE, DUE, VOID = "charge", "due", "void"

_CANCELLED = "cancelled"
"""The mark of an identity that was cancelled before it had an event."""
_DAY_MS = 86_400_000
_PIECE_BYTES = 20 * 1024
_FORGOTTEN_AT_ONCE_MAX = 10_000  # so that a commit stays small after a long pause

_decode_entry = msgspec.json.Decoder(Charge | Refund).decode
_decode_voids = msgspec.json.Decoder(dict[str, str]).decode
decode_due = msgspec.json.Decoder(tuple[int, list[str]]).decode


def charge_name(account: str | None, identifier: str) -> str:
    return f"{CHARGE}/{encode((account, identifier)).decode()}"


def void_name(account: str | None, identifier: str) -> str:
    return f"{VOID}/{identity_hash(account, identifier).hex()}"


def mark_of(event: SettledEvent) -> str:
    """Tell apart the events of one identity. The day is for an input topic that was made again."""
    return f"{event.source} {event.booked_on}"


def is_cancelled_in(void_row: bytes | None) -> bool:
    return _CANCELLED in _voids_in(void_row)


def _voids_in(row: bytes | None) -> dict[str, str]:
    return _decode_voids(row.partition(b" ")[2]) if row else {}


def commit_of(row: bytes) -> int:
    return int(row.partition(b" ")[0])


def read_charge(get: Callable[[str], bytes | None], name: str) -> Charge | Refund | None:
    """`get` gives a row of the carry table by its name."""
    text = b"".join(piece for _, piece in _pieces(get, name))
    entry: Charge | Refund | None = _decode_entry(text) if text else None
    return entry


def _pieces(get: Callable[[str], bytes | None], name: str) -> Iterator[tuple[str, bytes]]:
    for number in count():
        if (row := get(own := page_name(name, number))) is None:
            return
        yield own, (piece := row.partition(b" ")[2])
        if len(piece) < _PIECE_BYTES:
            return


class Charges:
    def __init__(self, rows: Rows, progress: Progress) -> None:
        self._rows = rows
        self._progress = progress
        self._changed: dict[str, Charge | Refund] = {}
        self._added: defaultdict[int, list[str]] = defaultdict(list)  # names, by days
        self._next_due_ms: dict[str, int] = {}
        self.now_ms = 0
        self.expired_before_ms = 0

    @property
    def terms(self) -> int:
        return self._progress.terms_count - 1

    def get(self, account: str | None, identifier: str) -> Charge | Refund | None:
        name = charge_name(account, identifier)
        return self._changed.get(name) or read_charge(self._rows.get, name)

    def figure_count(self, account: str | None, identifier: str) -> int:
        found = self.get(account, identifier)
        return found.figure_count if isinstance(found, Charge) else 0

    def update(self, account: str | None, identifier: str, charge: Charge) -> None:
        self._changed[charge_name(account, identifier)] = charge

    def add(self, transaction: Transaction, entry: Charge | Refund, days: int) -> None:
        identity = transaction.account, transaction.id
        entry.content = fingerprints([transaction])[1][0]
        entry.until_ms = self.now_ms + days * _DAY_MS
        self._changed[name := charge_name(*identity)] = entry
        self._added[days].append(name)

    def keep_event(self, transaction: Transaction, event: bytes) -> None:
        """It must just have been added."""
        keep_event(self._changed[charge_name(transaction.account, transaction.id)], event)

    def voids_of(self, account: str | None, identifier: str) -> dict[str, str]:
        """Give the id of each void, by the mark of the event that it took back."""
        return _voids_in(self._rows.get(void_name(account, identifier)))

    def note_void(self, event: SettledEvent, void_id: str) -> None:
        self._mark(event.account, event.id, mark_of(event), void_id)
        self._progress.voids += 1
        self._progress.has_voids = True

    def note_cancelled(self, account: str | None, identifier: str) -> None:
        self._mark(account, identifier, _CANCELLED, "")

    def is_cancelled(self, account: str | None, identifier: str) -> bool:
        return self._progress.may_skip and _CANCELLED in self.voids_of(account, identifier)

    def _mark(self, account: str | None, identifier: str, mark: str, void_id: str) -> None:
        voids = encode(self.voids_of(account, identifier) | {mark: void_id})
        self._rows.set(
            void_name(account, identifier), b"%d %b" % (self._progress.commit + 1, voids)
        )

    def expire(self, until_ms: int) -> None:
        """Forget those whose time had ended by then."""
        self.expired_before_ms, forgotten = until_ms, 0
        for days, (first, end) in list(self._progress.due.items()):
            while first < end and self._next_due_ms.get(days, 0) < until_ms:
                row = self._rows.get(due := f"{DUE}/{days}/{first}") or b""
                self._next_due_ms[days], names = decode_due(row.partition(b" ")[2])
                if self._next_due_ms[days] >= until_ms or forgotten > _FORGOTTEN_AT_ONCE_MAX:
                    break
                self._rows.set(due, None)
                for name in names:
                    self._changed.pop(name, None)
                    self._write_pieces(name, b"")
                first, forgotten = first + 1, forgotten + len(names)
            self._progress.due[days] = first, end

    def write(self) -> None:
        new = {name for names in self._added.values() for name in names}
        for name, entry in self._changed.items():
            self._write_pieces(name, encode(entry), had_rows=name not in new)
        for days, names in self._added.items():
            first, end = self._progress.due.get(str(days), (0, 0))
            for listed in _in_rows(names):
                due = encode((self.now_ms + days * _DAY_MS, listed))
                self._rows.set(f"{DUE}/{days}/{end}", b"%d %b" % (self._progress.commit, due))
                end += 1
            self._progress.due[str(days)] = first, end
        self._changed.clear()
        self._added.clear()

    def _write_pieces(self, name: str, text: bytes, had_rows: bool = True) -> None:
        """No text deletes it."""
        pieces = [text[at : at + _PIECE_BYTES] for at in range(0, len(text), _PIECE_BYTES)]
        if had_rows:
            for stale, _ in list(_pieces(self._rows.get, name))[len(pieces) :]:
                self._rows.set(stale, None)
        for number, piece in enumerate(pieces):
            self._rows.set(page_name(name, number), b"%d %b" % (self._progress.commit, piece))


def _in_rows(names: list[str]) -> Iterator[list[str]]:
    first = size = 0
    for position, name in enumerate(names):
        if size > _PIECE_BYTES:
            yield names[first:position]
            first, size = position, 0
        size += len(encode(name))
    yield names[first:]
