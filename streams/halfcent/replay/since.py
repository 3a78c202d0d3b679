"""Finding out whether a dead letter's identity has settled since it was rejected.

A sender may have corrected the event and sent it again. Once the duplicate window has passed, no
worker would know the letter for a repeat, and both would be paid.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from itertools import chain
from typing import NamedTuple

import msgspec
from msgspec import Struct

from halfcent.archive.database import Archive, Position
from halfcent.client.log import Log, places_of
from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.records.avro import as_json
from halfcent.records.envelope import (
    Published,
    Record,
    identity_in,
    split_dead_letter,
    unwrap_forward,
)
from halfcent.records.event import source_of
from halfcent.records.rejection import Code
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.records.transaction import RECORD_BYTES_MAX, Identity
from halfcent.reports.outputs import apps_of_books, shadow_topics
from halfcent.reports.totals import Totals
from halfcent.settings.adapter import Adapt
from halfcent.settings.model import Settings
from halfcent.state.stored import FORWARD, Progress, Start, origin_of
from halfcent.wire.reader import Place

_NEVER, _ALWAYS = -1, 2**63


class Unsent(Enum):
    """Why a letter is not sent. Of several reasons, the first counts."""

    UNSENDABLE = "it was cut short, or is too large"
    SETTLED = "an event with its account and id has settled"
    WAITING = "a record with its account and id is waiting to be settled"
    UNKNOWN = "an event with its account and id may have settled, and have expired since"


class _Letter(NamedTuple):
    identity: Identity
    rejected_ms: int
    counts_from_ms: int
    """An event with its identity counts if it settled then or later."""


class _Event(Struct, gc=False):
    source: str
    id: str
    account: str | None = None


_decode_event = msgspec.json.Decoder(_Event).decode


class SettledSince:
    """`look_for` must be given all the letters, before `reason_to_keep` is given any."""

    def __init__(
        self,
        settings: Settings,
        log: Log,
        totals: Totals,
        archive: Archive | None,
        adapt: Adapt | None = None,
    ) -> None:
        self._settings, self._log, self._totals = settings, log, totals
        self._archive = archive and archive.of_apps(apps_of_books(totals, settings.app_id))
        self._schemas = schema_reader(settings)
        self._decoder = Decoder(settings.rulebook, self._schemas)
        self._adapter = Adapter(adapt, self._decoder, RECORD_BYTES_MAX) if adapt else None
        if first := [terms for n in totals.progress for terms in totals.terms(n)[:1]]:
            self._decoder.note_first_terms(first[0])
        self._prefix = f"{settings.topics.input}/"
        self._used_until_ms = _settled_topics(totals)
        names = map(topic_name, self._used_until_ms)
        self._topics = {*names, *settings.topics.of_events, *shadow_topics(totals)}
        self._settled_ms: dict[Identity, int] = {}
        """When each letter's identity last settled, as far as Kafka tells."""
        self._waiting: set[Identity] = set()
        self._gone_from_kafka_ms = self._gone_from_both_ms = _NEVER
        """No event that settled after these is gone."""

    def look_for(self, letters: Iterable[Record]) -> None:
        earliest_ms = _ALWAYS
        for letter in chain.from_iterable(map(self._read, letters)):
            self._settled_ms[letter.identity] = _NEVER
            earliest_ms = min(earliest_ms, letter.counts_from_ms)
        if not self._settled_ms:
            return
        # What the totals had not reached is read first, so a record cannot slip between the two.
        self._waiting = {own for own in self._unsettled_identities() if own in self._settled_ms}
        for topic in self._topics:
            for place in places_of(self._log, topic):
                self._scan(place, earliest_ms)
        # This comes second, so that it covers what retention took during the scan.
        for gone_ms, is_archived in self._losses():
            self._gone_from_kafka_ms = max(self._gone_from_kafka_ms, gone_ms)
            if not is_archived:
                self._gone_from_both_ms = max(self._gone_from_both_ms, gone_ms)

    def reason_to_keep(self, record: Record) -> Unsent | None:
        """A record that an adapter failed on as a whole may now give several transactions."""
        reasons = set(map(self._reason, self._read(record)))
        if Unsent.SETTLED in reasons and len(reasons) > 1:
            return Unsent.UNKNOWN
        return next((reason for reason in Unsent if reason in reasons), None)

    def _reason(self, letter: _Letter) -> Unsent | None:
        if self._settled_ms[letter.identity] >= letter.counts_from_ms:
            return Unsent.SETTLED
        if self._gone_from_kafka_ms >= letter.counts_from_ms and self._is_archived(letter.identity):
            return Unsent.SETTLED
        if letter.identity in self._waiting:
            return Unsent.WAITING
        return Unsent.UNKNOWN if self._gone_from_both_ms >= letter.rejected_ms else None

    def _read(self, record: Record) -> list[_Letter]:
        """Give the letter once for each identity that can be read in it."""
        headers, error = split_dead_letter(record.headers)
        own = Published(0, None, record.key, record.value, headers, 0)
        identities = [identity] if (identity := identity_in(error)) else self._identities(own)
        # A faulty record is rejected even while its identity is in the window, so that counts too.
        # That of an `id_conflict` always was, perhaps in the same millisecond, and whoever names
        # that code knows it.
        window_ms = self._settings.duplicate_window_seconds * 1000
        rejected_ms = record.timestamp or 0
        before_ms = -1 if error.get("code") == Code.ID_CONFLICT else window_ms
        return [_Letter(own, rejected_ms, max(rejected_ms - before_ms, 0)) for own in identities]

    def _identities(self, record: Record) -> list[Identity]:
        if self._schemas:
            self._schemas.fetch([(record.value, record.headers)])
        items = [record] if self._adapter is None else self._adapter.items_of(record, 0)
        return list(filter(None, map(self._identify, items)))

    def _identify(self, record: Record) -> Identity | None:
        if isinstance(record, Published) and record.adapted:
            return record.adapted.identity
        return self._decoder.identify(record.value, record.headers)

    def _unsettled_identities(self) -> Iterator[Identity | None]:
        """An app that has been taken over reads no more."""
        log, topics = self._log, self._settings.topics
        rows: dict[int, Start | Progress] = {**self._totals.starts(), **self._totals.progress}
        homes = len(places_of(log, topics.forward))
        places = places_of(log, topics.input) + places_of(log, topics.forward)
        for place in places if homes and not self._totals.successor() else ():
            number, origin = origin_of(place[1], homes)
            offsets = rows[number].offsets if number in rows else {}
            reached = offsets.get(origin if place[0] == topics.input else FORWARD, 0)
            for chunk in log.read(place, max(reached, log.start(place)), log.end(place)):
                for record in chunk.records:
                    forward = unwrap_forward(record) if place[0] == topics.forward else None
                    if forward and forward.adapted:
                        yield forward.adapted.identity
                    else:
                        yield from self._identities(record)

    def _scan(self, place: Place, from_ms: int) -> None:
        log, settled_ms = self._log, self._settled_ms
        for chunk in log.read(place, log.offset_at(place, from_ms), log.end(place)):
            for record in chunk.records:
                with suppress(msgspec.DecodeError, ValueError, RecursionError):
                    event = _decode_event(as_json(record.value))
                    identity = event.account, event.id
                    if identity in settled_ms and event.source.startswith(self._prefix):
                        settled_ms[identity] = max(settled_ms[identity], record.timestamp or 0)

    def _is_archived(self, identity: Identity) -> bool:
        """The archive does not say when an event settled, so any of its events counts."""
        places = self._archive.places_of(*identity) if self._archive else ()
        return any(
            source.startswith(self._prefix) and written_to.partition("/")[0] in self._topics
            for source, written_to in places
        )

    def _losses(self) -> Iterator[tuple[int, bool]]:
        """Give, for each loss, when its last event had settled, and whether the archive has all."""
        for topic_id, used_until_ms in self._used_until_ms.items():
            name = topic_name(topic_id)
            if not (facts := self._log.facts(name)) or topic_id_of(name, facts.id) != topic_id:
                yield used_until_ms, False
                continue
            for place in places_of(self._log, name):
                if start := self._log.start(place):
                    until_ms = min(used_until_ms, self._expired_until_ms(place, start))
                    yield until_ms, self._has_archived(Position(topic_id, place[1]), start)

    def _expired_until_ms(self, place: Place, start: int) -> int:
        """The first event that is left bounds it. After a quiet spell, a checkpoint does better."""
        chunks = self._log.read(place, start, self._log.end(place))
        first = next((record for chunk in chunks for record in chunk.records), None)
        first_ms = first.timestamp or 0 if first else _ALWAYS
        first_source, until_ms = source_of(as_json(first.value)) if first else None, _NEVER
        for number, progress in self._totals.progress.items():
            has_moved = len(self._used_until_ms) > 1 or self._totals.predecessor()
            if progress.settled_partition == place[1] or has_moved:
                later = (
                    checkpoint
                    for checkpoint, _ in self._totals.checkpoints(number)
                    if checkpoint.next_ms > first_ms or checkpoint.next_source == first_source
                )
                until_ms = max(until_ms, next(later, progress).settled_until_ms)
        return min(first_ms, until_ms)

    def _has_archived(self, position: Position, until: int) -> bool:
        if self._archive is None:
            return False
        place = f"{position.topic_id.partition(':')[0]}/{position.partition}"
        has_gap = any(gap.place == place for gap in self._archive.gaps())
        return not has_gap and self._archive.positions().get(position, 0) >= until


def _settled_topics(totals: Totals) -> dict[str, int]:
    """Give each settled topic that the app has had, by `NAME:ID`, with when it was last used."""
    used_until_ms: dict[str, int] = {}
    for number, progress in totals.progress.items():
        history, last_ms = totals.terms(number), progress.settled_until_ms
        ends_ms = [min(later.since_ms, last_ms) for later in history[1:]]
        ends_ms.append(last_ms)
        for terms, end_ms in zip(history, ends_ms, strict=False):
            topic_id = (terms.outputs or progress.topic_ids)["settled"]
            used_until_ms[topic_id] = max(used_until_ms.get(topic_id, _NEVER), end_ms)
    return used_until_ms
