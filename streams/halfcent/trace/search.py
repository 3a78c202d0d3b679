"""Finding every record of an app's topics that bears an id."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec

from halfcent.audit.reading.terms import TermsHistory
from halfcent.client.log import KafkaLog, places_of
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.setup import schema_reader
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import Headers, Record
from halfcent.records.event import SettledEvent
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings

_may_hide_id = re.compile(rb'\\u|"scale\\?"').search
_decode_event = msgspec.json.Decoder(SettledEvent).decode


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
    ) -> None:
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
        mappings = [
            t.terms.input
            for terms_history in self._terms_history.values()
            for t in terms_history.stored
        ]
        is_elsewhere = self._schemas or any(m.id_header for m in (*mappings, settings.input))
        self._needle = b"" if is_elsewhere else _spelling_of(identifier)

    def terms_at(self, number: int, origin: str, offset: int) -> tuple[Rulebook, Decoder]:
        if number not in self._terms_history:
            return self._configured
        period = self._terms_history[number].at_offset(origin, offset)
        return period.rulebook, period.decoder

    def rulebooks(self) -> list[Rulebook]:
        return [
            period.rulebook
            for terms_history in self._terms_history.values()
            for period in terms_history
        ]

    def account_in(
        self, decoder: Decoder, value: bytes | None, headers: Headers
    ) -> list[str | None]:
        """Give the record's account if it bears the id, and else nothing."""
        if self._schemas:
            self._schemas.fetch([(value, headers)])
        identity = decoder.identify(value, headers)
        return [identity[0]] if identity and identity[1] == self._id else []

    def candidates(self, topic: str, needle: bytes | None = None) -> Iterator[Found]:
        """Give the records that may bear the id. Most others are told by their bytes."""
        log, needle = self._log, self._needle if needle is None else needle
        for place in places_of(log, topic):
            for chunk in log.read(place, log.start(place), log.stable_end(place)):
                for record in chunk.records:
                    # An id may be escaped, or be a decimal in base64, whose schema has a scale.
                    if needle in (value := record.value or b"") or _may_hide_id(value):
                        yield Found(*place, record)
                self._read += len(chunk.records)
                self._on_progress(self._read, None)

    def events(self, identifier: str) -> Iterator[tuple[Found, SettledEvent]]:
        """Give the events with an id, and those that refund it."""
        prefix = f"{self._settings.topics.input}/"
        for topic in self.outputs("settled"):
            for found in self.candidates(topic, _spelling_of(identifier)):
                try:
                    event = _decode_event(found.record.value or b"")
                except (msgspec.DecodeError, ValueError, RecursionError):
                    continue
                named = event.id, event.refund.of if event.refund else None
                if identifier in named and event.source.startswith(prefix):
                    yield found, event

    def outputs(self, role: str) -> list[str]:
        """List the topics that the app has had in a role."""
        ids = [row.topic_ids[role] for row in self._totals.progress.values()]
        ids += [
            t.outputs[role]
            for terms_history in self._terms_history.values()
            for t in terms_history.stored
            if t.outputs
        ]
        names = [topic_id.partition(":")[0] for topic_id in ids]
        return list(dict.fromkeys([*names, getattr(self._settings.topics, role)]))
