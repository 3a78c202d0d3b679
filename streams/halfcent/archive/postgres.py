"""The archive in PostgreSQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, ClassVar

import psycopg

from halfcent.archive.database import Archive
from halfcent.archive.paths import READINGS_MAX, may_be_position, readings
from halfcent.archive.sums import Sum
from halfcent.errors import ConfigError, HalfcentError, UnreachableError

_CONNECT_SECONDS = 5
_CREATION_LOCK = 0x68616C66
# An archiver that is frozen in a transaction must not hold up the others for good.
_IDLE_IN_TRANSACTION_MS = 30_000


class PostgresArchive(Archive):
    TYPES: ClassVar = {
        "day": "date",
        "money": "numeric",
        "json": "jsonb",
        "time": "timestamptz",
        "bytes": "bytea",
    }

    def __init__(self, url: str, app_id: str) -> None:
        super().__init__(app_id)
        try:
            psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:  # its message would quote the password
            raise ConfigError(
                "archive_url: write postgresql://USER:PASSWORD@HOST/NAME. In the password, write "
                "% as %25, @ as %40 and / as %2F"
            ) from None
        with _explained():
            self._connection = psycopg.connect(
                url, autocommit=True, connect_timeout=_CONNECT_SECONDS, client_encoding="utf8"
            )
        self.query(f"SET idle_in_transaction_session_timeout = {_IDLE_IN_TRANSACTION_MS}")

    def close(self) -> None:
        self._connection.close()

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with _explained():
            cursor = self._connection.execute(sql.replace("?", "%s"), values)
            return cursor.fetchall() if cursor.description else []

    def _add_up_events(self, day: str, path: str | None, by_account: bool) -> Iterator[Sum]:
        value = "account" if by_account else "NULL::text"
        ways = list(islice(readings(path), READINGS_MAX)) if path else []
        if ways:
            each = ("metadata" + "".join(map(_step, names)) for names in ways)
            value = f"coalesce({', '.join(each)})::text"
        sql = (
            f"SELECT {value}, settled_currency, count(*), sum(settled_amount), sum(drift) "
            "FROM settled WHERE booked_on = ? AND app_id = ? GROUP BY 1, 2"
        )
        return map(Sum._make, self.query(sql, [*chain(*ways), day, self.app_id]))

    def events_with(self, day: str, text: str) -> Iterator[str]:
        sql = (
            "SELECT event FROM settled WHERE booked_on = %s AND app_id = %s "
            "AND strpos(event, %s) > 0"
        )
        with _explained():
            for (event,) in self._connection.cursor().stream(sql, [day, self.app_id, text]):
                yield event

    @contextmanager
    def _transaction(self, is_exclusive: bool = False) -> Iterator[None]:
        with _explained(), self._connection.transaction():
            if is_exclusive:
                self.query("SELECT pg_advisory_xact_lock(?)", [_CREATION_LOCK])
            yield

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        if rows:
            with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def _has_tables(self) -> bool:
        sql = (
            "SELECT 1 FROM pg_tables WHERE tablename = 'archive_format' "
            "AND schemaname = ANY (current_schemas(false))"
        )
        return bool(self.query(sql))


def _step(name: str) -> str:
    """`#>` finds items too, but it would also take `-1` or `01` for a position."""
    return " #> ARRAY[?::text]" if may_be_position(name) else " -> ?::text"


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        passing = psycopg.OperationalError, psycopg.errors.IdleInTransactionSessionTimeout
        kind = UnreachableError if isinstance(error, passing) else HalfcentError
        raise kind(f"archive_url: PostgreSQL: {str(error).splitlines()[0]}") from error
