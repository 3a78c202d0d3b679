"""An id's events and dead letters from the archive, as the records that they were."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import msgspec

from halfcent.archive.database import Archive
from halfcent.archive.opening import NoArchiveError, open_archive
from halfcent.errors import UnreachableError
from halfcent.records.envelope import ERROR_CODE, ERROR_PREFIX, Headers, Published, Record
from halfcent.settings.model import Settings

log = logging.getLogger(__name__)

_decode_headers = msgspec.json.Decoder(Headers).decode


class Found(NamedTuple):
    topic: str
    partition: int
    record: Record

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}/{self.record.offset}"


@contextmanager
def archive_if_any(settings: Settings) -> Iterator[Archive | None]:
    with ExitStack() as stack:
        try:
            archive = stack.enter_context(open_archive(settings)) if settings.archive_url else None
        except (NoArchiveError, UnreachableError) as error:
            log.warning("Only Kafka is searched, as %s", error)
            archive = None
        yield archive


def archived_events(archive: Archive, identifier: str) -> list[Found]:
    found = [_found(at, None, event.encode(), []) for at, event in archive.events_of(identifier)]
    return sorted(found, key=lambda one: (one.topic, one.partition, one.record.offset))


def archived_letters(archive: Archive, identifier: str) -> list[Found]:
    found = []
    for row in archive.letters_of(identifier):
        source = zip(("topic", "partition", "offset"), row.source.split("/"), strict=False)
        headers = _decode_headers(row.headers)
        headers.append((ERROR_CODE, row.code.encode()))
        headers += [
            (ERROR_PREFIX + n, text.encode()) for n, text in (("message", row.message), *source)
        ]
        found.append(_found(row.written_to, row.key, row.value, headers))
    return found


def _found(place: str, key: bytes | None, value: bytes | None, headers: Headers) -> Found:
    topic, partition, offset = place.split("/")
    return Found(topic, int(partition), Published(int(offset), None, key, value, headers, 0))
