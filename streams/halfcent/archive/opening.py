"""Opening the archive that `archive_url` names."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from halfcent.archive.database import Archive
from halfcent.archive.sqlite import SqliteArchive
from halfcent.errors import ConfigError, HalfcentError, UnreachableError, how_to_install
from halfcent.settings.model import SQLITE_PREFIX, Settings

log = logging.getLogger(__name__)


class NoArchiveError(HalfcentError):
    """`archive_url` is set, but nothing has been archived there."""


@contextmanager
def open_archive(
    settings: Settings,
    may_create: bool = False,
    is_for_writing: bool = False,
    may_change: bool = False,
) -> Iterator[Archive]:
    """With either of the first two flags, it refuses a database that could not take every event.

    With `may_create` or `may_change`, an older format is brought up to date.
    """
    url = settings.archive_url
    if url is None:
        raise ConfigError(
            "archive_url: it is not set; use sqlite:///halfcent.db, or postgresql://USER@HOST/NAME"
        )
    missing = NoArchiveError("archive_url: there is no archive there yet; run `halfcent archive`")
    archive: Archive
    if url.startswith(SQLITE_PREFIX):
        path = Path(url.removeprefix(SQLITE_PREFIX))
        if not (may_create or path.exists()):
            raise missing
        archive = SqliteArchive(path, settings.app_id)
    else:
        try:
            from halfcent.archive.postgres import PostgresArchive
        except ImportError as error:
            raise ConfigError(
                f"archive_url: PostgreSQL needs the extra `archive` ({error}); "
                + how_to_install("archive")
            ) from None
        archive = PostgresArchive(url, settings.app_id)
    with closing(archive):
        if may_create or is_for_writing:
            archive.check_can_hold_all()
        if not archive.prepare(may_create, may_change):
            raise missing
        yield archive


@contextmanager
def archive_if_any(settings: Settings) -> Iterator[Archive | None]:
    with ExitStack() as stack:
        try:
            archive = stack.enter_context(open_archive(settings)) if settings.archive_url else None
        except (NoArchiveError, UnreachableError) as error:
            log.warning("Only Kafka is searched, as %s", error)
            archive = None
        yield archive
