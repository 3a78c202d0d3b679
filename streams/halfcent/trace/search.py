"""Finding every record that bears an id, in an app's topics and in its archive."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import msgspec

from halfcent.archive.database import Archive, Position
from halfcent.audit.reading.terms import TermsHistory
from halfcent.client.log import KafkaLog, places_of
from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.policies.rulebook import Rulebook
from halfcent.records.avro import as_json
from halfcent.records.envelope import ERROR_CODE, ERROR_PREFIX, Headers, Published, Record
from halfcent.records.event import SettledEvent, decode_event, source_of
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.reports.outputs import apps_of_books, shadow_topics, topics_used
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.reader import Place

_may_hide_id = re.compile(rb'\\u|"scale\\?"').search
_decode_headers = msgspec.json.Decoder(Headers).decode


class Found(NamedTuple):
    topic: str
    partition: int
    record: Record

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}/{self.record.offset}"


def _spelling_of(identifier: str) -> bytes:
    """Give the bytes that any JSON with the id holds, unless it escapes them."""
    return identifier.encode() if re.fullmatch(r"[\w.:-]+", identifier, re.ASCII) else b""


class Search:
    def __init__(
        self,
        settings: Settings,
        log: KafkaLog,
        totals: Totals,
        identifier: str,
        on_progress: Callable[[int, None], None],
        archive: Archive | None,
        scan_max: int | None,
    ) -> None:
        """With `scan_max`, only that many of a topic's latest offsets are looked through."""
        self._archive = archive = archive and archive.of_apps(
            apps_of_books(totals, settings.app_id)
        )
        self._archived_to = archive.positions() if archive else {}
        self._scan_max = scan_max
        self.reach: int | None = None
        """If `scan_max` has left out records: how many offsets of such a partition were read."""
        self._settings = settings
        self._log = log
        self._totals = totals
        self._id = identifier
        self._on_progress = on_progress
        self._read = 0
        self._schemas = schema_reader(settings)
        self._terms_history = {
            n: TermsHistory(totals.terms(n), self._schemas) for n in totals.progress
        }
        self._configured = settings.rulebook, Decoder(settings.rulebook, self._schemas)
        mappings = [stored.terms.input for n in totals.progress for stored in totals.terms(n)]
        is_elsewhere = self._schemas or any(m.id_header for m in (*mappings, settings.input))
        is_elsewhere = is_elsewhere or any(own.terms.adapter for own in self.rulebooks())
        self._needle = b"" if is_elsewhere else _spelling_of(identifier)

    def terms_at(self, number: int, origin: str, offset: int) -> tuple[Rulebook, Decoder]:
        if number not in self._terms_history:
            return self._configured
        period = self._terms_history[number].at_offset(origin, offset)
        return period.rulebook, period.decoder

    def pseudonym(self, account: str | None) -> str | None:
        """Give what the archive calls an account once it is erased."""
        return self._archive.erasures().pseudonym(account) if self._archive else account

    def rulebooks(self) -> list[Rulebook]:
        return [period.rulebook for history in self._terms_history.values() for period in history]

    def account_in(
        self, decoder: Decoder, value: bytes | None, headers: Headers
    ) -> list[str | None]:
        """Give the record's account if it bears the id, and else nothing."""
        if self._schemas:
            self._schemas.fetch([(value, headers)])
        identity = decoder.identify(value, headers)
        return [identity[0]] if identity and identity[1] == self._id else []

    def inputs(self) -> Iterator[Found]:
        """Give the input records that may bear the id, and those that the archive points to."""
        topic, sources = self._settings.topics.input, []
        if self._archive and self._scan_max:
            events = _archived_events(self._archive, self._id)
            sources += [source_of(found.record.value) for found in events]
            sources += [row.source for row in self._archive.letters_of(self._id)]
        for place in places_of(self._log, topic) if sources else ():
            prefix = f"{topic}/{place[1]}/"
            unscanned = range(self._log.start(place), self._scan_range(place).start)
            offsets = {
                int(s.removeprefix(prefix).partition("#")[0])
                for s in sources
                if s.startswith(prefix)
            }
            for offset in sorted(offset for offset in offsets if offset in unscanned):
                for chunk in self._log.read(place, offset, offset + 1):
                    yield from (Found(*place, record) for record in chunk.records)
        yield from self.candidates(topic)

    def letters(self) -> Iterator[Found]:
        yield from _archived_letters(self._archive, self._id) if self._archive else ()
        for topic in self.outputs("rejected"):
            yield from self.candidates(topic)

    def candidates(self, topic: str, needle: bytes | None = None) -> Iterator[Found]:
        """Give the records that may bear the id. Most others are told by their bytes."""
        needle = self._needle if needle is None else needle
        for place in places_of(self._log, topic):
            offsets = self._scan_range(place)
            for chunk in self._log.read(place, offsets.start, offsets.stop):
                for record in chunk.records:
                    # An id may be escaped, or be a decimal in base64, whose schema has a scale.
                    if needle in (value := record.value or b"") or _may_hide_id(value):
                        yield Found(*place, record)
                self._read += len(chunk.records)
                self._on_progress(self._read, None)

    def events(self, identifier: str) -> Iterator[tuple[Found, SettledEvent]]:
        """Give the events with an id, and those that refund or void it."""
        prefix = f"{self._settings.topics.input}/"
        archived = _archived_events(self._archive, identifier) if self._archive else []
        topics = [*self.outputs("settled"), *shadow_topics(self._totals)]
        scanned = (self.candidates(topic, _spelling_of(identifier)) for topic in topics)
        seen = set()
        for found in chain(archived, chain.from_iterable(scanned)):
            try:
                event = decode_event(value := as_json(found.record.value))
            except (msgspec.DecodeError, ValueError, RecursionError):
                continue
            named = event.id, event.refund.of if event.refund else None, event.void_of
            is_new = (key := (str(found), event.source)) not in seen
            if identifier in named and event.source.startswith(prefix) and is_new:
                seen.add(key)  # the archiver may have come to it meanwhile
                record = Published(found.record.offset, None, None, value, [], found.partition)
                yield found._replace(record=record), event

    def _scan_range(self, place: Place) -> range:
        """What the archive has of the settled topic need not be looked through."""
        facts = self._log.facts(place[0])
        start, end = self._log.start(place), self._log.stable_end(place)
        if facts and place[0] in self.outputs("settled"):
            position = Position(topic_id_of(place[0], facts.id), place[1])
            start = max(start, self._archived_to.get(position, 0))
        reach = self._scan_max // facts.partitions if facts and self._scan_max else end
        if end - reach > start:
            start, self.reach = end - reach, min(reach, self.reach or reach)
        return range(start, end)

    def outputs(self, role: str) -> list[str]:
        """List the topics that the app has had in a role."""
        names = map(topic_name, topics_used(self._totals, role))
        return list(dict.fromkeys([*names, getattr(self._settings.topics, role)]))


def _archived_events(archive: Archive, identifier: str) -> list[Found]:
    found = [_found(at, None, event.encode(), []) for at, event in archive.events_of(identifier)]
    return sorted(found, key=lambda one: (one.topic, one.partition, one.record.offset))


def _archived_letters(archive: Archive, identifier: str) -> list[Found]:
    """Give them as the records that they were."""
    found = []
    for row in archive.letters_of(identifier):
        source = zip(
            ("topic", "partition", "offset", "item"), re.split("[/#]", row.source), strict=False
        )
        headers = _decode_headers(row.headers)
        headers.append((ERROR_CODE, row.code.encode()))
        headers.append((ERROR_PREFIX + "identity", msgspec.json.encode([row.account, row.id])))
        headers += [
            (ERROR_PREFIX + n, text.encode()) for n, text in (("message", row.message), *source)
        ]
        found.append(_found(row.written_to, row.key, row.value, headers))
    return found


def _found(place: str, key: bytes | None, value: bytes | None, headers: Headers) -> Found:
    topic, partition, offset = place.split("/")
    return Found(topic, int(partition), Published(int(offset), None, key, value, headers, 0))
