"""Reading and writing the archive, in the SQL that SQLite and PostgreSQL have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from copy import copy
from decimal import Decimal
from itertools import chain
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self

from halfcent.archive.erasures import Erasure, Erasures
from halfcent.archive.layout import FORMAT, FORMAT_1, TO_FORMAT_2
from halfcent.archive.paths import name_of
from halfcent.archive.rows import RejectedRow, SettledRow, as_stored
from halfcent.archive.sums import WHOLE_DAY, Sum, SumRow, sum_rows
from halfcent.errors import StateError
from halfcent.reports.periods import ACCOUNT, metadata_path

# An id may have been used again, so a refund's charge is the last that was booked by its day.
_CHARGE = """(
    SELECT c.event FROM settled c WHERE c.id = s.refund_of AND c.app_id IN ({apps})
    AND coalesce(c.account, '') = coalesce(s.account, '') AND c.refund_of IS NULL {condition}
    ORDER BY c.booked_on {order}, c.written_to LIMIT 1
)"""
_ADD_TO_SUMS = """
ON CONFLICT (app_id, booked_on, dimension, value, settled_currency) DO UPDATE SET
    events = archive_sums.events + excluded.events,
    settled_total = numeric_add(archive_sums.settled_total, excluded.settled_total),
    drift = numeric_add(archive_sums.drift, excluded.drift)
"""
_ROWS_IN_STATEMENT = 2000  # SQLite takes 32,766 values

WHOLE_TOPIC = -1
"""Stands for the partition and the offsets of a topic that was deleted."""


class Position(NamedTuple):
    topic_id: str
    """`NAME:ID`, so that a topic which is made again is read from its start."""
    partition: int


class Gap(NamedTuple):
    """Offsets that Kafka had dropped before the archive read them."""

    place: str
    first_offset: int
    last_offset: int

    def describe(self) -> str:
        if self.first_offset == WHOLE_TOPIC:
            return f"the topic {self.place} was deleted before all its records were archived"
        return (
            f"retention took records of {self.place} between offsets {self.first_offset} and "
            f"{self.last_offset} before they were archived"
        )


class Step(NamedTuple):
    """All that was read of one partition between two offsets."""

    position: Position
    start: int
    end: int
    settled: list[SettledRow]
    rejected: list[RejectedRow]
    gaps: list[Gap]
    sums: Sequence[SumRow] = ()


class Archive(ABC):
    """One app's part of a database. Errors are UnreachableError if trying again may help.

    Apps that have handed their books on share a part. Each row names the app that wrote it, and
    the offsets and gaps of all are kept under the first app's id.
    """

    TYPES: ClassVar[dict[str, str]]

    def __init__(self, app_id: str) -> None:
        self.app_ids: Sequence[str] = [app_id]
        self._format = FORMAT

    def of_apps(self, app_ids: Sequence[str]) -> Self:
        """Give the part of these apps, oldest first, over the same connection."""
        part = copy(self)
        part.app_ids = app_ids
        return part

    def check_can_hold_all(self) -> None:  # noqa: B027
        """Raises HalfcentError if some events could never be stored."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        """Run a statement, with `?` for each value, and give its rows."""

    @abstractmethod
    def _stream(self, sql: str, values: Sequence[object]) -> Iterator[Any]:
        """Give a query's rows a few at a time. No other statement may run meanwhile."""

    @abstractmethod
    def _add_up_events(
        self, app_id: str, day: str, path: str | None, by_account: bool
    ) -> Iterator[Sum]:
        """Read one day's events. A value from the metadata is given as JSON text."""

    @abstractmethod
    def transaction(self, is_exclusive: bool = False) -> AbstractContextManager[None]:
        """One that is exclusive runs beside no other."""

    @abstractmethod
    def drop_old_copies(self) -> None:
        """Have the database give up the room of rows that were changed."""

    @abstractmethod
    def _has_tables(self) -> bool: ...

    def prepare(self, may_create: bool, may_change: bool = False) -> bool:
        """Tells whether it has the tables. Raises StateError if they are a later release's.

        One that only reads leaves format 1 as it is.
        """
        if may_create and not self._has_tables():
            with self.transaction(is_exclusive=True):
                if not self._has_tables():
                    self._run(
                        f"{FORMAT_1.format_map(self.TYPES)}; INSERT INTO archive_format VALUES (1)"
                    )
        if not self._has_tables():
            return False
        if (may_create or may_change) and self._stored_format() == 1:
            with self.transaction(is_exclusive=True):
                if self._stored_format() == 1:
                    self._run(TO_FORMAT_2)
        self._format = self._stored_format()
        if self._format > FORMAT:
            raise StateError(
                f"the archive has format {self._format}, and this release reads up to {FORMAT}. "
                "Upgrade halfcent to the release that wrote it, or a later one."
            )
        return True

    def _stored_format(self) -> int:
        return int(self.query("SELECT format FROM archive_format")[0][0])

    def _run(self, statements: str) -> None:
        for statement in statements.split(";"):
            self.query(statement)

    def positions(self) -> dict[Position, int]:
        """Give the next offset to read of each partition."""
        sql = "SELECT topic_id, partition, next_offset FROM archive_positions WHERE app_id = ?"
        return {Position(*place): offset for *place, offset in self.query(sql, self.app_ids[:1])}

    def gaps(self) -> list[Gap]:
        sql = "SELECT place, first_offset, last_offset FROM archive_gaps WHERE app_id = ?"
        return [Gap(*row) for row in self.query(sql, self.app_ids[:1])]

    def count_from(self, table: str, topic: str) -> int:
        """Count the rows that were read from topics of one name."""
        sql = f"SELECT count(*) FROM {table} WHERE substr(written_to, 1, ?) = ? AND {self._is_own}"
        return int(self.query(sql, [len(topic) + 1, f"{topic}/", *self.app_ids])[0][0])

    @property
    def _is_own(self) -> str:
        return f"app_id IN ({','.join('?' * len(self.app_ids))})"

    def take(self, step: Step, dimensions: Sequence[str] = ()) -> bool:
        """Store the rows and the offset together. False if another archiver has moved it first.

        `dimensions` are those of `archive_sums`.
        """
        key = [self.app_ids[0], *step.position]
        with self.transaction():
            self.query(
                "INSERT INTO archive_positions (app_id, topic_id, partition, next_offset) "
                "VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
                [*key, step.start],
            )
            if not self.query(
                "UPDATE archive_positions SET next_offset = ? WHERE app_id = ? AND topic_id = ? "
                "AND partition = ? AND next_offset = ? RETURNING 1",
                [step.end, *key, step.start],
            ):
                return False
            if erasures := self.erasures():
                step = self._without(erasures, step, dimensions)
            # In the order of their ids, the rows come to each page of that index only once.
            self._insert("settled", sorted(step.settled, key=attrgetter("id")))
            self._insert("rejected", step.rejected)
            for gap in step.gaps:
                self.query(
                    "INSERT INTO archive_gaps (app_id, place, first_offset, last_offset) "
                    "VALUES (?, ?, ?, ?)",
                    [self.app_ids[0], *gap],
                )
            self._insert_values("archive_sums", step.sums, _ADD_TO_SUMS)
        return True

    def _without(self, erasures: Erasures, step: Step, dimensions: Sequence[str]) -> Step:
        settled, erased = [], set()

        def has_event(account: str | None, identifier: str) -> bool:
            return (account, identifier) in erased or self.has_event(account, identifier)

        for row in step.settled:
            if erasures.covers(row, has_event):
                row = erasures.erased(row, dimensions)
                erased.add((row.account, row.id))
            settled.append(row)
        rejected = [
            erasures.erased_letter(row) if erasures.covers_letter(row, has_event) else row
            for row in step.rejected
        ]
        sums = sum_rows(settled, dimensions) if erased else step.sums
        return step._replace(settled=settled, rejected=rejected, sums=sums)

    def _insert(self, table: str, rows: Sequence[NamedTuple]) -> None:
        self._insert_values(table, rows)

    def _insert_values(self, table: str, rows: Sequence[NamedTuple], ending: str = "") -> None:
        for start in range(0, len(rows), _ROWS_IN_STATEMENT):
            some = rows[start : start + _ROWS_IN_STATEMENT]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            sql = f"INSERT INTO {table} ({', '.join(some[0]._fields)}) VALUES {marks} {ending}"
            self.query(sql, list(chain(*some)))

    def sums(self, day: str, by: str) -> Iterator[Sum]:
        """Add up a day's events exactly, by account or a metadata field, or else all together.

        A value may come more than once.
        """
        path = metadata_path(by)
        for app_id in self.app_ids:
            if self.keeps_sums(app_id, day, by):
                yield from map(_named, self.kept_sums(app_id, day, by))
            else:
                found = self._add_up_events(app_id, day, path, by == ACCOUNT)
                yield from map(_named, found) if path else found

    def keeps_sums(self, app_id: str, day: str, by: str) -> bool:
        """Whether the sums that archivers have kept count every event of the day."""
        sql = (
            "SELECT dimension, sum(events) FROM archive_sums "
            "WHERE booked_on = ? AND app_id = ? AND dimension IN (?, ?) GROUP BY 1"
        )
        counts = dict(self.query(sql, [day, app_id, by, WHOLE_DAY]))
        return by in counts and counts[by] == counts.get(WHOLE_DAY)

    def kept_sums(self, app_id: str, day: str, by: str) -> Iterator[Sum]:
        sql = (
            "SELECT value, settled_currency, events, settled_total, drift FROM archive_sums "
            "WHERE booked_on = ? AND app_id = ? AND dimension = ?"
        )
        for value, currency, events, total, drift in self._stream(sql, [day, app_id, by]):
            yield Sum(value, currency, events, Decimal(total), Decimal(drift))

    def dimensions(self, app_id: str, day: str) -> list[str]:
        sql = "SELECT DISTINCT dimension FROM archive_sums WHERE app_id = ? AND booked_on = ?"
        return [dimension for (dimension,) in self.query(sql, [app_id, day])]

    def events_on(
        self, day: str, only: str | None, with_charges: bool
    ) -> Iterator[tuple[str, str | None]]:
        """Give a day's events, or those that may have the field `only`, each with its charge's."""
        apps, charge = ",".join("?" * len(self.app_ids)), "NULL"
        if with_charges:
            earlier = _CHARGE.format(
                apps=apps, condition="AND c.booked_on <= s.booked_on", order="DESC"
            )
            later = _CHARGE.format(apps=apps, condition="", order="ASC")
            charge = f"CASE WHEN refund_of IS NOT NULL THEN coalesce({earlier}, {later}) END"
        sql = f"SELECT event, {charge} FROM settled s WHERE booked_on = ? AND {self._is_own}"
        values = [*self.app_ids] * 2 * with_charges + [day, *self.app_ids]
        if only == "refund":
            sql += " AND refund_of IS NOT NULL"
        elif only:
            sql, values = f"{sql} AND event LIKE ?", [*values, f'%"{only}"%']
        return self._stream(sql, values)

    def events_of(self, identifier: str) -> list[tuple[str, str]]:
        """Give the events with an id, and those that refund or void it, each after its place."""
        rows = self._rows_with("id", identifier) + self.rows_linked_to(identifier)
        return list({row.written_to: row.event for row in rows}.items())

    def places_of(self, account: str | None, identifier: str) -> list[tuple[str, str]]:
        """Give the source of each event with an identity, and where it was written, by any app."""
        sql = "SELECT account, source, written_to FROM settled WHERE id = ?"
        wanted = account and as_stored(account), self.erasures().pseudonym(account)
        rows = self.query(sql, [as_stored(identifier)])
        return [(source, written_to) for own, source, written_to in rows if own in wanted]

    def has_event(self, account: str | None, identifier: str) -> bool:
        sql = "SELECT account FROM settled WHERE id = ?"
        return (account,) in self.query(sql, [as_stored(identifier)])

    def rows_on(self, day: str) -> Iterator[SettledRow]:
        return self._rows(f"booked_on = ? AND {self._is_own}", [day, *self.app_ids])

    def rows_of_account(self, account: str) -> Iterator[SettledRow]:
        return self._rows("account = ?", [as_stored(account)])

    def rows_with_metadata(self) -> Iterator[SettledRow]:
        return self._rows("metadata IS NOT NULL", [])

    def rows_linked_to(self, identifier: str) -> list[SettledRow]:
        links = ("refund_of", "void_of") if self._format > 1 else ("refund_of",)
        return [row for link in links for row in self._rows_with(link, identifier)]

    def _rows_with(self, column: str, identifier: str) -> list[SettledRow]:
        # A condition on the app could lead PostgreSQL to read a second index, whole.
        rows = self._rows(f"{column} = ?", [as_stored(identifier)])
        return [row for row in rows if row.app_id in self.app_ids]

    def _rows(self, condition: str, values: Sequence[object]) -> Iterator[SettledRow]:
        typed = ("booked_on", "settled_amount", "drift", "metadata")
        columns = [f"CAST({c} AS text)" if c in typed else c for c in SettledRow._fields]
        columns[-1] = columns[-1] if self._format > 1 else "NULL"
        sql = f"SELECT {', '.join(columns)} FROM settled WHERE {condition}"
        return map(SettledRow._make, self._stream(sql, values))

    def erasures(self) -> Erasures:
        """They hold for every app in the database."""
        rows = self.query("SELECT * FROM archive_erasures") if self._format > 1 else []
        return Erasures(list(map(Erasure._make, rows)))

    def add_erasure(self, erasure: Erasure) -> None:
        self._insert_values("archive_erasures", [erasure])

    def replace_event(self, old: SettledRow, new: SettledRow) -> int:
        sql = (
            "UPDATE settled SET account = ?, metadata = ?, event = ? "
            "WHERE id = ? AND written_to = ? AND event = ? RETURNING 1"
        )
        values = new.account, new.metadata, new.event, old.id, old.written_to, old.event
        return len(self.query(sql, values))

    def replace_letter(self, new: RejectedRow) -> None:
        sql = (
            "UPDATE rejected SET account = ?, message = '', key = NULL, value = NULL, "
            "headers = ? WHERE written_to = ? AND source = ? AND "
        ) + ("id = ?" if new.id else "id IS NULL")
        values = new.account, new.headers, new.written_to, new.source, *filter(None, [new.id])
        self.query(sql, values)

    def drop_sums(self, app_id: str, day: str, kept: Sequence[str]) -> None:
        """That day is then added up from its events."""
        sql = (
            "DELETE FROM archive_sums WHERE app_id = ? AND booked_on = ? AND dimension NOT IN ({})"
        )
        self.query(sql.format(",".join("?" * len(kept))), [app_id, day, *kept])

    def letters(self) -> Iterator[RejectedRow]:
        sql = f"SELECT {', '.join(RejectedRow._fields)} FROM rejected"
        return map(RejectedRow._make, self._stream(sql, []))

    def letters_of(self, identifier: str) -> list[RejectedRow]:
        sql = (
            f"SELECT {', '.join(RejectedRow._fields)} FROM rejected WHERE id = ? AND {self._is_own}"
        )
        rows = map(RejectedRow._make, self.query(sql, [as_stored(identifier), *self.app_ids]))
        return [row._replace(rejected_at=str(row.rejected_at)) for row in rows]


def _named(part: Sum) -> Sum:
    return part._replace(value=name_of((part.value or "null").encode()))
