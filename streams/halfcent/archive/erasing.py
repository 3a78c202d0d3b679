"""Taking a customer out of the rows that the archive already has."""

import pickle
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

from halfcent.archive.database import Archive
from halfcent.archive.erasures import Erasure, Erasures, digest_of
from halfcent.archive.rows import RejectedRow, SettledRow
from halfcent.archive.sums import WHOLE_DAY
from halfcent.reports.periods import ACCOUNT, metadata_path


class Erased(NamedTuple):
    events: int
    letters: int


def erase(archive: Archive, by: str, value: str, kept: Sequence[str]) -> Erased:
    """It can be run again at any time. `kept` are the dimensions of `archive_sums`."""
    with archive.transaction(is_exclusive=True):
        salt = archive.erasures().salt or secrets.token_hex(16)
        archive.add_erasure(erasure := Erasure(salt, by, digest_of(salt, value)))
    # From here on archivers leave the customer out, so this need not hold them up.
    erasures = Erasures([erasure])
    events = _erase_events(archive, erasures, by, value, kept)
    letters = 0
    for row in _spooled(archive.letters()):
        erased = erasures.erased_letter(row)
        if erased != row and erasures.covers_letter(row, archive.has_event):
            archive.replace_letter(erased)
            letters += 1
    archive.drop_old_copies()
    return Erased(events, letters)


def _erase_events(
    archive: Archive, erasures: Erasures, by: str, value: str, kept: Sequence[str]
) -> int:
    count, sums_kept = 0, [WHOLE_DAY, *filter(metadata_path, kept)]
    rows = archive.rows_of_account(value) if by == ACCOUNT else archive.rows_with_metadata()
    for row in _spooled(row for row in rows if erasures.covers(row, lambda *_: False)):
        linked = [own for own in archive.rows_linked_to(row.id) if own.account == row.account]
        with archive.transaction():
            for own in (row, *linked):
                if (erased := erasures.erased(own, kept)) != own:
                    count += archive.replace_event(own, erased)
                    archive.drop_sums(own.app_id, own.booked_on, sums_kept)
    return count


def _spooled(rows: Iterator[SettledRow] | Iterator[RejectedRow]) -> Iterator[Any]:
    """Read a query to its end first, as no other statement may run meanwhile."""
    with TemporaryFile() as file:
        for row in rows:
            pickle.dump(row, file)
        yield from _unspooled(file)


def _unspooled(file: IO[bytes]) -> Iterator[Any]:
    file.seek(0)
    with suppress(EOFError):
        while True:
            yield pickle.load(file)
