"""The archive in a SQLite file."""

import glob
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal, localcontext
from itertools import chain, islice, product
from pathlib import Path
from typing import Any, ClassVar

from halfcent.archive.database import Archive
from halfcent.archive.paths import READINGS_MAX, may_be_position, readings
from halfcent.archive.sums import Sum
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.records.json_paths import find, members_of

_VERSION_MIN = (3, 38)
_BUSY_SECONDS = 10
_CACHE_KIB = 64 * 1024
_PAGE_BYTES = 16 * 1024  # a row is about a kilobyte, so smaller pages waste room and writes
_STATEMENTS_CACHED = 8  # an INSERT of many rows takes megabytes
_SLICE_ROWS = 50_000

# SQLite's SUM of text is a float, so it only lists the amounts. With a LIMIT, the inner query stays
# apart from the outer one, which would else sort the whole metadata and read it a second time.
_AMOUNTS = """
SELECT value, settled_currency, count(*), group_concat(settled_amount), group_concat(drift)
FROM (
    SELECT {value} AS value, settled_currency, settled_amount, drift FROM settled
    WHERE booked_on = ? AND app_id = ? AND rowid BETWEEN ? AND ? LIMIT -1
)
GROUP BY 1, 2
"""
# Of two equal keys the last counts, but `->` takes the first. So Python reads the metadata if an
# object on the path holds the next name twice. The first GLOB spares most rows the second.
_WHEN_KEY_MAY_REPEAT = """
WHEN metadata GLOB ? AND (metadata -> ?) GLOB ? THEN last_value_at(metadata, ?)
"""


class SqliteArchive(Archive):
    TYPES: ClassVar = {
        **dict.fromkeys(("day", "money", "json", "time"), "text"),
        "bytes": "blob",
    }

    def __init__(self, path: Path, app_id: str) -> None:
        super().__init__(app_id)
        self._path = path
        if sqlite3.sqlite_version_info < _VERSION_MIN:
            raise HalfcentError(
                f"archive_url: this Python has SQLite {sqlite3.sqlite_version}, and the archive "
                "needs 3.38 or newer; use a newer one, or PostgreSQL"
            )
        with self._explained():
            self._connection = sqlite3.connect(
                path,
                timeout=_BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,  # any thread may use it, but only one at a time
                cached_statements=_STATEMENTS_CACHED,
            )
        self._connection.create_function("numeric_add", 2, numeric_add)
        self._connection.create_function("last_value_at", 2, _last_value_at)
        self.query(f"PRAGMA page_size = {_PAGE_BYTES}")  # first, as the cache is counted in pages
        self.query(f"PRAGMA cache_size = -{_CACHE_KIB}")
        self.query("PRAGMA synchronous = NORMAL")  # a lost commit is read from Kafka again

    def close(self) -> None:
        self._connection.close()

    def prepare(self, may_create: bool, may_change: bool = False) -> bool:
        if may_create:
            self.query("PRAGMA journal_mode = WAL")  # so that readers never stop the archiver
        return super().prepare(may_create, may_change)

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            return self._connection.execute(sql, values).fetchall()

    def _stream(self, sql: str, values: Sequence[object]) -> Iterator[Any]:
        with self._explained():
            yield from self._connection.execute(sql, values)

    def _add_up_events(
        self, app_id: str, day: str, path: str | None, by_account: bool
    ) -> Iterator[Sum]:
        column, arguments = _value_at(path) if path else ("account" if by_account else "NULL", [])
        for ends in self._slices(app_id, day):
            rows = self._stream(_AMOUNTS.format(value=column), [*arguments, day, app_id, *ends])
            for value, currency, count, amounts, drifts in rows:
                yield Sum(value, currency, count, _total(amounts), _total(drifts))

    def _slices(self, app_id: str, day: str) -> Iterator[tuple[int, int]]:
        """Give ranges of row numbers that hold a day. Rows that are added later lie past them."""
        sql = "SELECT {}(rowid) FROM settled WHERE booked_on = ? AND app_id = ? AND rowid > ?"
        last, reached = self.query(sql.format("max"), [day, app_id, 0])[0][0] or 0, 0
        while reached < last:
            first = self.query(sql.format("min"), [day, app_id, reached])[0][0] or last
            reached = min(first + _SLICE_ROWS - 1, last)
            yield first, reached

    @contextmanager
    def transaction(self, is_exclusive: bool = False) -> Iterator[None]:
        self.query("BEGIN IMMEDIATE")
        with self._explained(), self._connection:
            yield

    def drop_old_copies(self) -> None:
        self.query("VACUUM")
        self.query("PRAGMA wal_checkpoint(TRUNCATE)")

    def _has_tables(self) -> bool:
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = 'archive_format'"))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            is_busy = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
            kind = UnreachableError if is_busy else HalfcentError
            raise kind(f"archive_url: {self._path}: {error}") from error


def numeric_add(first: str, second: str) -> str:
    """PostgreSQL has this built in."""
    return plain(EXACT.add(Decimal(first), Decimal(second)))


def _total(amounts: str) -> Decimal:
    with localcontext(EXACT):
        return sum(map(Decimal, amounts.split(",")), ZERO)


def _value_at(path: str) -> tuple[str, list[str]]:
    """Give the SQL for the JSON at a path in the metadata, and its arguments."""
    every_way = chain.from_iterable(product(*map(_steps, names)) for names in readings(path))
    ways = list(islice(every_way, READINGS_MAX))
    keys = {way[: n + 1] for way in ways for n, step in enumerate(way) if step.startswith(".")}
    arguments = []
    for *to_object, key in keys:
        name_and_quote = glob.escape(key.removeprefix('."'))
        twice = f"*{name_and_quote}*{name_and_quote}*"
        arguments += [twice, "$" + "".join(to_object), twice, path]
    first_value = f"coalesce({'metadata -> ?, ' * len(ways)}NULL)"
    sql = f"CASE {_WHEN_KEY_MAY_REPEAT * len(keys)} ELSE {first_value} END"
    return sql, [*arguments, *("$" + "".join(way) for way in ways)]


def _last_value_at(metadata: str, path: str) -> str | None:
    found = find(members_of(metadata.encode()), path)
    return found.decode() if found else None


def _steps(name: str) -> list[str]:
    member = '."' + name.replace("\\", "\\\\") + '"'
    return [f"[{name}]", member] if may_be_position(name) else [member]
