"""The archive in PostgreSQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from typing import Any, ClassVar, NamedTuple

import psycopg

from halfcent.archive.database import Archive
from halfcent.archive.paths import READINGS_MAX, may_be_position, readings
from halfcent.archive.sums import Sum
from halfcent.errors import ConfigError, HalfcentError, LoginRefusedError, UnreachableError

_CONNECT_SECONDS = 5
_STREAMED_ROWS = 200
_LOCK = 0x68616C66
# An archiver that is frozen in a transaction must not hold up the others for good.
_IDLE_IN_TRANSACTION_MS = 30_000
# The classes of SQLSTATE for a lost connection, a conflict, a lack of room, a lock, and a restart.
_PASSING_CLASSES = ("08", "40", "53", "55", "57")
_SERVER_IS_FULL = ("too many", "connection slots", "no more connections")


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
        self._connection = _connect(_escaped(url))

    def check_can_hold_all(self) -> None:
        if (encoding := self.query("SHOW server_encoding")[0][0]) != "UTF8":
            raise HalfcentError(
                f"archive_url: the database has the encoding {encoding}, which cannot hold every "
                "event; create one with ENCODING 'UTF8'"
            )

    def close(self) -> None:
        self._connection.close()

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        with _explained():
            cursor = self._connection.execute(sql.replace("?", "%s"), values)
            return cursor.fetchall() if cursor.description else []

    def _stream(self, sql: str, values: Sequence[object]) -> Iterator[Any]:
        with _explained():
            yield from self._connection.cursor().stream(
                sql.replace("?", "%s"),
                values,
                size=_STREAMED_ROWS if psycopg.capabilities.has_stream_chunked() else 1,
            )

    def _add_up_events(
        self, app_id: str, day: str, path: str | None, by_account: bool
    ) -> Iterator[Sum]:
        value = "account" if by_account else "NULL::text"
        ways = list(islice(readings(path), READINGS_MAX)) if path else []
        if ways:
            each = ("metadata" + "".join(map(_step, names)) for names in ways)
            value = f"coalesce({', '.join(each)})::text"
        sql = (
            f"SELECT {value}, settled_currency, count(*), sum(settled_amount), sum(drift) "
            "FROM settled WHERE booked_on = ? AND app_id = ? GROUP BY 1, 2"
        )
        return map(Sum._make, self._stream(sql, [*chain(*ways), day, app_id]))

    @contextmanager
    def transaction(self, is_exclusive: bool = False) -> Iterator[None]:
        with _explained(), self._connection.transaction():
            # A pooler such as PgBouncer keeps no setting from one transaction to the next.
            self.query(f"SET LOCAL idle_in_transaction_session_timeout = {_IDLE_IN_TRANSACTION_MS}")
            lock = "pg_advisory_xact_lock" if is_exclusive else "pg_advisory_xact_lock_shared"
            self.query(f"SELECT {lock}(?)", [_LOCK])
            yield

    def _insert(self, table: str, rows: Sequence[NamedTuple]) -> None:
        if rows:
            sql = f"COPY {table} ({', '.join(rows[0]._fields)}) FROM STDIN"
            with self._connection.cursor().copy(sql) as copy:
                for row in rows:
                    copy.write_row(row)

    def drop_old_copies(self) -> None:
        self.query("VACUUM settled, rejected, archive_sums")

    def _has_tables(self) -> bool:
        sql = (
            "SELECT 1 FROM pg_tables WHERE tablename = 'archive_format' "
            "AND schemaname = ANY (current_schemas(false))"
        )
        return bool(self.query(sql))


def _escaped(url: str) -> str:
    """libpq ends a password at its first `@` or `/`, and would show the rest in its errors."""
    scheme, _, rest = url.partition("://")
    authority, slash, path = rest.partition("/")
    login, at, hosts = authority.rpartition("@")
    url = f"{scheme}://{login.replace('@', '%40')}{at}{hosts}{slash}{path}"
    with suppress(psycopg.Error):  # its message would quote the password
        psycopg.conninfo.conninfo_to_dict(url)
        if "@" not in path.partition("?")[0]:
            return url
    raise ConfigError(
        "archive_url: write postgresql://USER:PASSWORD@HOST/NAME. In the password, write "
        "% as %25 and / as %2F"
    )


def _connect(url: str) -> psycopg.Connection[Any]:
    """A failed login has no SQLSTATE. If the server is up and refuses twice, it is for good."""
    conninfo = psycopg.conninfo.make_conninfo(
        url, connect_timeout=_CONNECT_SECONDS, client_encoding="utf8"
    )
    # A pooler may not keep prepared statements.
    connect = partial(psycopg.connect, conninfo, autocommit=True, prepare_threshold=None)
    try:
        with _explained():
            return connect()
    except UnreachableError:
        if psycopg.pq.PGconn.ping(conninfo.encode()) != psycopg.pq.Ping.OK:
            raise
    try:
        with _explained():
            return connect()
    except UnreachableError as error:
        if any(words in str(error) for words in _SERVER_IS_FULL):
            raise
        raise LoginRefusedError(str(error)) from error


def _step(name: str) -> str:
    """`#>` finds items too, but it would also take `-1` or `01` for a position."""
    return " #> ARRAY[?::text]" if may_be_position(name) else " -> ?::text"


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        is_passing = isinstance(error, psycopg.errors.IdleInTransactionSessionTimeout) or (
            isinstance(error, psycopg.OperationalError)
            and (error.sqlstate or "08").startswith(_PASSING_CLASSES)
        )
        kind = UnreachableError if is_passing else HalfcentError
        raise kind(f"archive_url: PostgreSQL: {str(error).splitlines()[0]}") from error
