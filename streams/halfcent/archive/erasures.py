"""Whom the archive has been told to forget, and what is then left of their rows.

It keeps only salted hashes of them, by which it knows their later rows too.
"""

import hmac
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec import Raw

from halfcent.archive.paths import name_of
from halfcent.archive.rows import RejectedRow, SettledRow, as_stored, storable_metadata
from halfcent.records.json_paths import decode_members, find, locate, members_of
from halfcent.reports.periods import ACCOUNT, metadata_path

PSEUDONYM_PREFIX = "erased-"
_JSON_SCALAR = rb'("(?:[^"\\]|\\.)*+"|-?[0-9][0-9.eE+-]*)'

HasEvent = Callable[[str | None, str], bool]
"""Tells whether the archive has an erased event with an account, as it stands there, and an id."""


class Erasure(NamedTuple):
    salt: str
    """All rows of an archive have the same."""
    dimension: str
    digest: str


class Erasures:
    def __init__(self, rows: Sequence[Erasure]) -> None:
        self.salt = rows[0].salt if rows else ""
        self._digests = {(row.dimension, row.digest) for row in rows}
        self._fields = sorted({row.dimension for row in rows} - {ACCOUNT})

    def __bool__(self) -> bool:
        return bool(self._digests)

    def pseudonym(self, account: str | None) -> str | None:
        if account is None or not self:
            return account
        return PSEUDONYM_PREFIX + digest_of(self.salt, account)

    def covers(self, row: SettledRow, has_erased_event: HasEvent) -> bool:
        """A refund or a void of an erased event is that customer's too."""
        if self._has(ACCOUNT, row.account):
            return True
        if not self._fields or (row.account or "").startswith(PSEUDONYM_PREFIX):
            return False
        members = members_of((row.metadata or "null").encode())
        for by in self._fields:
            if self._has(by, name_of(find(members, metadata_path(by) or "") or b"null")):
                return True
        linked = row.refund_of or row.void_of
        return bool(
            linked and row.account and has_erased_event(self.pseudonym(row.account), linked)
        )

    def covers_letter(self, row: RejectedRow, has_erased_event: HasEvent) -> bool:
        """A letter has the sender's own shape, so a field is looked for by its last name."""
        key = row.key.decode(errors="replace") if row.key else None
        if self._has(ACCOUNT, row.account) or (row.account is None and self._has(ACCOUNT, key)):
            return True
        for by in (ACCOUNT, *self._fields):
            if any(self._has(by, value) for value in _values_in(row, by.rpartition(".")[2])):
                return True
        named = [row.id, *_values_in(row, "refund_of"), *_values_in(row, "void_of")]
        account = self.pseudonym(row.account)
        return bool(account) and any(has_erased_event(account, own) for own in named if own)

    def erased(self, row: SettledRow, kept: Iterable[str]) -> SettledRow:
        """`kept` are the dimensions of `archive_sums`."""
        members, account = decode_members(row.event), self._renamed(row.account)
        metadata = _only(bytes(members.get("metadata", b"null")), kept)
        members |= {"account": Raw(msgspec.json.encode(account)), "metadata": Raw(metadata)}
        members.pop("reason", None)
        event = msgspec.json.encode(members).decode()
        return row._replace(account=account, metadata=storable_metadata(metadata), event=event)

    def erased_letter(self, row: RejectedRow) -> RejectedRow:
        account = self._renamed(row.account)
        return row._replace(account=account, message="", key=None, value=None, headers="[]")

    def _renamed(self, account: str | None) -> str | None:
        return account if (account or "").startswith(PSEUDONYM_PREFIX) else self.pseudonym(account)

    def _has(self, dimension: str, value: str | None) -> bool:
        return value is not None and (dimension, digest_of(self.salt, value)) in self._digests


def digest_of(salt: str, value: str) -> str:
    text = as_stored(value).encode(errors="replace")
    return hmac.digest(salt.encode(), text, "sha256")[:16].hex()


def _values_in(letter: RejectedRow, name: str) -> Iterator[str | None]:
    member = rb'"%b"\s*:\s*%b' % (re.escape(name).encode(), _JSON_SCALAR)
    for value in re.findall(member, letter.value or b""):
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            yield name_of(value)


def _only(metadata: bytes, dimensions: Iterable[str]) -> bytes:
    kept: dict[str, object] = {}
    members = members_of(metadata)
    for path in sorted(filter(None, map(metadata_path, dimensions))):
        if found := locate(members, path, enters_strings=False):
            holder: object = kept
            for name in found.names[:-1]:
                holder = holder.setdefault(name, {}) if isinstance(holder, dict) else None
            if isinstance(holder, dict):  # otherwise an object above it is kept whole
                holder[found.names[-1]] = Raw(found.value)
    return msgspec.json.encode(kept or None)
