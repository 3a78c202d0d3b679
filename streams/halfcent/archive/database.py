"""The archive's tables, in the SQL that SQLite and PostgreSQL have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from copy import copy
from decimal import Decimal
from itertools import chain
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self

from halfcent.archive.paths import name_of
from halfcent.archive.rows import RejectedRow, SettledRow, as_stored
from halfcent.archive.sums import WHOLE_DAY, Sum, SumRow
from halfcent.errors import StateError
from halfcent.reports.periods import ACCOUNT, metadata_path

FORMAT = 1
"""The tables are a stored format. A change raises this, and brings a migration."""

_TABLES = """
CREATE TABLE archive_format (format integer NOT NULL);
CREATE TABLE archive_positions (
    app_id text, topic_id text, partition integer, next_offset bigint NOT NULL,
    PRIMARY KEY (app_id, topic_id, partition)
);
CREATE TABLE archive_gaps (
    app_id text NOT NULL, place text NOT NULL, first_offset bigint NOT NULL,
    last_offset bigint NOT NULL
);
CREATE TABLE settled (
    app_id text NOT NULL, source text NOT NULL, written_to text NOT NULL, id text NOT NULL,
    account text, booked_on {day} NOT NULL, late boolean NOT NULL, policy text NOT NULL,
    settled_currency text NOT NULL, settled_amount {money} NOT NULL, drift {money} NOT NULL,
    refund_of text, metadata {json}, event text NOT NULL
);
CREATE INDEX settled_by_id ON settled (id);
CREATE INDEX settled_by_charge ON settled (refund_of) WHERE refund_of IS NOT NULL;
CREATE INDEX settled_by_day ON settled (booked_on, app_id);
CREATE TABLE archive_sums (
    app_id text, booked_on {day}, dimension text, value text, settled_currency text,
    events bigint NOT NULL, settled_total {money} NOT NULL, drift {money} NOT NULL,
    PRIMARY KEY (app_id, booked_on, dimension, value, settled_currency)
);
CREATE TABLE rejected (
    app_id text NOT NULL, source text NOT NULL, written_to text NOT NULL, id text, account text,
    rejected_at {time} NOT NULL, code text NOT NULL, message text NOT NULL, key {bytes},
    value {bytes}, headers text NOT NULL
);
CREATE INDEX rejected_by_id ON rejected (id)
"""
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
    def _transaction(self, is_exclusive: bool = False) -> AbstractContextManager[None]: ...

    @abstractmethod
    def _has_tables(self) -> bool: ...

    def prepare(self, may_create: bool) -> bool:
        """Tells whether it has the tables. Raises StateError if they are a later release's."""
        if may_create and not self._has_tables():
            with self._transaction(is_exclusive=True):
                if not self._has_tables():
                    for statement in _TABLES.format_map(self.TYPES).split(";"):
                        self.query(statement)
                    self.query("INSERT INTO archive_format VALUES (?)", [FORMAT])
        if not self._has_tables():
            return False
        if (found := self.query("SELECT format FROM archive_format")[0][0]) > FORMAT:
            raise StateError(
                f"the archive has format {found}, and this release reads up to {FORMAT}. "
                "Upgrade halfcent to the release that wrote it, or a later one."
            )
        return True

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

    def take(self, step: Step) -> bool:
        """Store the rows and the offset together. False if another archiver has moved it first."""
        key = [self.app_ids[0], *step.position]
        with self._transaction():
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
            if self._keeps_sums(app_id, day, by):
                yield from map(_named, self._kept_sums(app_id, day, by))
            else:
                found = self._add_up_events(app_id, day, path, by == ACCOUNT)
                yield from map(_named, found) if path else found

    def _keeps_sums(self, app_id: str, day: str, by: str) -> bool:
        """Whether the sums that archivers have kept count every event of the day."""
        sql = (
            "SELECT dimension, sum(events) FROM archive_sums "
            "WHERE booked_on = ? AND app_id = ? AND dimension IN (?, ?) GROUP BY 1"
        )
        counts = dict(self.query(sql, [day, app_id, by, WHOLE_DAY]))
        return by in counts and counts[by] == counts.get(WHOLE_DAY)

    def _kept_sums(self, app_id: str, day: str, by: str) -> Iterator[Sum]:
        sql = (
            "SELECT value, settled_currency, events, settled_total, drift FROM archive_sums "
            "WHERE booked_on = ? AND app_id = ? AND dimension = ?"
        )
        for value, currency, events, total, drift in self._stream(sql, [day, app_id, by]):
            yield Sum(value, currency, events, Decimal(total), Decimal(drift))

    def events_with(self, day: str, name: str) -> Iterator[str]:
        """Give those events of a day that may have a field of that name."""
        sql = f"SELECT event FROM settled WHERE booked_on = ? AND event LIKE ? AND {self._is_own}"
        return (event for (event,) in self._stream(sql, [day, f'%"{name}"%', *self.app_ids]))

    def events_of(self, identifier: str) -> list[tuple[str, str]]:
        """Give the events with an id, and those that refund it: where each was written, and it."""
        # A condition on the app could lead PostgreSQL to read a second index, whole.
        sql, values = (
            "SELECT app_id, written_to, event FROM settled WHERE {} = ?",
            [as_stored(identifier)],
        )
        found = self.query(sql.format("id"), values) + self.query(sql.format("refund_of"), values)
        return list({at: event for app_id, at, event in found if app_id in self.app_ids}.items())

    def places_of(self, account: str | None, identifier: str) -> list[tuple[str, str]]:
        """Give the source of each event with an identity, and where it was written, by any app."""
        sql = "SELECT account, source, written_to FROM settled WHERE id = ?"
        rows, wanted = self.query(sql, [as_stored(identifier)]), account and as_stored(account)
        return [(source, written_to) for own, source, written_to in rows if own == wanted]

    def letters_of(self, identifier: str) -> list[RejectedRow]:
        sql = (
            f"SELECT {', '.join(RejectedRow._fields)} FROM rejected WHERE id = ? AND {self._is_own}"
        )
        rows = map(RejectedRow._make, self.query(sql, [as_stored(identifier), *self.app_ids]))
        return [row._replace(rejected_at=str(row.rejected_at)) for row in rows]


def _named(part: Sum) -> Sum:
    return part._replace(value=name_of((part.value or "null").encode()))
