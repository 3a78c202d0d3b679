"""A digest of a period's events. docs/month-end.md gives the recipe, which is a stored format."""

import hashlib
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Sequence

import msgspec

from halfcent.archive.grouping import Total
from halfcent.archive.period import open_period, total_of, value_of
from halfcent.errors import ConfigError, HalfcentError, shown
from halfcent.files.seen_ids import temporary_database
from halfcent.policies.calendar import written_day
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.json_paths import decode_members
from halfcent.reports.periods import Period, metadata_path
from halfcent.settings.model import Settings

_LEFT_OUT = ("account", "metadata", "reason", "source")
_encode_sorted = msgspec.json.Encoder(order="sorted").encode


class Seal:
    """The events' own digests are sorted in a temporary file, so that memory stays flat."""

    def __init__(self, database: sqlite3.Connection, by: Sequence[str]) -> None:
        self._database = database
        self._by = by
        database.execute("CREATE TABLE digests (digest)")

    def add(self, text: str, event: SettledEvent) -> None:
        members = decode_members(text)
        for name in _LEFT_OUT:
            members.pop(name, None)
        sealed = msgspec.json.decode(msgspec.json.encode(members))
        sealed["by"] = {by: value_of(event, by) for by in self._by}
        digest = hashlib.sha256(_encode_sorted(sealed)).hexdigest()
        self._database.execute("INSERT INTO digests VALUES (?)", [digest])

    def digest(self) -> str:
        whole = hashlib.sha256()
        for (digest,) in self._database.execute("SELECT digest FROM digests ORDER BY 1"):
            whole.update(f"{digest}\n".encode())
        return whole.hexdigest()


def check_fields(settings: Settings, by: Iterable[str]) -> None:
    for own in by:
        if not (metadata_path(own) and own in settings.archive_sums):
            raise ConfigError(
                f"--by: a seal takes only metadata fields that are in archive_sums, since an "
                f"erasure keeps no other; {shown(own)} is not one"
            )


def seal_of(settings: Settings, period: Period, by: Sequence[str]) -> str:
    """Blocks. Only a final period with a complete archive has one."""
    check_fields(settings, by)
    with temporary_database() as database, open_period(settings, period) as archived:
        if not archived.report["final"]:
            raise HalfcentError(
                f"{period.name} is not final, so it cannot be sealed yet; a month closes "
                "close_after_days after its end"
            )
        seal, totals = Seal(database, by), defaultdict[str, Total](Total)
        for day in map(written_day, period.days):
            for text, _ in archived.archive.events_on(day, None, with_charges=False):
                seal.add(text, event := decode_event(text))
                totals[event.settled_currency].add(total_of(event))
        if problem := archived.problem(totals):
            raise HalfcentError(f"{problem}.")
        return seal.digest()
