"""PostgreSQL as it is really set up: with passwords, odd encodings and added columns."""

from contextlib import closing

import pytest

from halfcent.archive.database import Position, Step
from halfcent.archive.opening import open_archive
from halfcent.archive.postgres import PostgresArchive
from halfcent.archive.rows import SettledRow
from halfcent.errors import ConfigError, HalfcentError, LoginRefusedError, UnreachableError
from halfcent.settings.model import Settings


def url_of(server, password, database="postgres"):
    return f"postgresql://clerk:{password}@{server.host}:{server.port}/{database}"


def test_a_password_with_an_at_sign_works_and_a_wrong_one_is_not_waited_out(postgres):
    postgres.add_user("clerk", "first@second")
    with closing(PostgresArchive(url_of(postgres, "first@second"), "app")) as archive:
        assert archive.query("SELECT current_user") == [("clerk",)]
    for url in (url_of(postgres, "first@wrong"), url_of(postgres, "first@second", "missing")):
        with pytest.raises(LoginRefusedError, match=r"password authentication|does not exist"):
            PostgresArchive(url, "app")
    postgres.stop()
    with pytest.raises(UnreachableError) as caught:
        PostgresArchive(url_of(postgres, "first@second"), "app")
    postgres.start()
    assert "second" not in str(caught.value)


@pytest.mark.parametrize("password", ["first/second", "first@x/second", "first%second"])
def test_a_password_that_would_be_cut_is_refused_and_not_shown(password):
    with pytest.raises(ConfigError, match="In the password") as caught:
        PostgresArchive(f"postgresql://clerk:{password}@127.0.0.1:1/books", "app")
    assert "second" not in str(caught.value)


def test_a_database_that_cannot_hold_a_euro_sign_is_refused(postgres):
    postgres.sql("CREATE DATABASE western ENCODING 'LATIN1' TEMPLATE template0")
    settings = Settings(archive_url=postgres.url.removesuffix(postgres.database) + "western")
    with pytest.raises(HalfcentError, match="LATIN1"), open_archive(settings, may_create=True):
        pass


def test_a_column_of_the_users_own_does_no_harm(postgres):
    row = SettledRow(
        *("halfcent", "in/0/0", "out/0/0", "a", None, "2026-11-01", False, "p", "EUR", "1", "0"),
        *(None, None, "{}"),
    )
    with open_archive(Settings(archive_url=postgres.url), may_create=True) as archive:
        for table in ("settled", "rejected", "archive_positions"):
            archive.query(f"ALTER TABLE {table} ADD COLUMN loaded timestamptz DEFAULT now()")
        assert archive.take(Step(Position("out:1", 0), 0, 1, [row], [], []))
        assert archive.events_of("a") == [("out/0/0", "{}")]
