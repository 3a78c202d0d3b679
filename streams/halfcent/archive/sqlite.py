"""The archive in a SQLite file."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar

from halfcent.archive.database import Archive, Sum
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.money.amounts import EXACT

_VERSION_MIN = (3, 38)
_BUSY_SECONDS = 10
_CACHE_KIB = 64 * 1024
_SHORT = 11  # characters: 900 million such amounts still add up within 64 bits


def _exact_sum(column: str) -> tuple[str, str]:
    """SQLite's SUM of text is a float. So short amounts are summed as whole numbers, in groups of
    equal decimals, and long ones are counted in groups of equal text.

    Gives what to group by, and the sum.
    """
    decimals = f"iif(instr({column}, '.'), length({column}) - instr({column}, '.'), 0)"
    whole = f"CAST(replace({column}, '.', '') AS integer)"
    is_short = f"length({column}) <= {_SHORT}"
    return f"iif({is_short}, {decimals}, {column})", f"sum(iif({is_short}, {whole}, 1))"


def _as_decimal(group: int | str, total: int) -> Decimal:
    if isinstance(group, str):
        return EXACT.multiply(Decimal(group), total)
    return EXACT.scaleb(total, -group)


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
            self._connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None)
        self.query(f"PRAGMA cache_size = -{_CACHE_KIB}")
        self.query("PRAGMA synchronous = NORMAL")  # a lost commit is read from Kafka again

    def close(self) -> None:
        self._connection.close()

    def prepare(self, may_create: bool) -> bool:
        if may_create:
            self.query("PRAGMA journal_mode = WAL")  # so that readers never stop the archiver
        return super().prepare(may_create)

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            return self._connection.execute(sql, values).fetchall()

    def sums(self, day: str, metadata_path: str | None, by_account: bool) -> Iterator[Sum]:
        value, paths = "account" if by_account else "NULL", []
        if metadata_path:  # a name may itself hold dots
            ways = dict.fromkeys([(metadata_path,), tuple(metadata_path.split("."))])
            paths = ["$" + "".join(map(_step, names)) for names in ways]
            value = f"coalesce({'metadata -> ?, ' * len(paths)}NULL)"
        (amount_group, amount), (drift_group, drift) = map(_exact_sum, ("settled_amount", "drift"))
        sql = (
            f"SELECT {value}, settled_currency, {amount_group}, {drift_group}, count(*), {amount}, "
            f"{drift} FROM settled WHERE booked_on = ? AND app_id = ? GROUP BY 1, 2, 3, 4"
        )
        with self._explained():
            for found, currency, *groups, count, amounts, drifts in self._connection.execute(
                sql, [*paths, day, self.app_id]
            ):
                yield Sum(found, currency, count, *map(_as_decimal, groups, (amounts, drifts)))

    def events_with(self, day: str, text: str) -> Iterator[str]:
        sql = "SELECT event FROM settled WHERE booked_on = ? AND app_id = ? AND instr(event, ?)"
        with self._explained():
            for (event,) in self._connection.execute(sql, [day, self.app_id, text]):
                yield event

    @contextmanager
    def _transaction(self, is_exclusive: bool = False) -> Iterator[None]:
        self.query("BEGIN IMMEDIATE")
        with self._explained(), self._connection:
            yield

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        if rows:
            marks = ", ".join("?" * len(rows[0]))
            self._connection.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)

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


def _step(name: str) -> str:
    return f"[{name}]" if name.isdecimal() else f'."{name}"'
