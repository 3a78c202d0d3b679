"""Finding the event that `halfcent void` is to take back, and what became of the void."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from halfcent.archive.erasures import PSEUDONYM_PREFIX
from halfcent.archive.opening import archive_if_any
from halfcent.client import topics
from halfcent.client.log import KafkaLog, open_log, places_of, totals_in
from halfcent.errors import HalfcentError, shown
from halfcent.records.avro import as_json, library
from halfcent.records.envelope import split_dead_letter
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.transaction import Transaction
from halfcent.records.void import void_id, voiding
from halfcent.settings.model import Settings
from halfcent.state.takeover import taken_over
from halfcent.trace.search import Found, Search


class Target(NamedTuple):
    event: SettledEvent
    void_id: str
    voided_by: str | None

    def void(self, reason: str | None) -> Transaction:
        event, refund_of = self.event, self.event.refund.of if self.event.refund else None
        original = msgspec.json.encode(event)
        return voiding(self.void_id, event.account, event.id, reason, refund_of, original)


def find_target(
    settings: Settings,
    identifier: str,
    account: str | None,
    source: str | None,
    on_progress: Callable[[int, None], None],
) -> Target:
    """Raises HalfcentError unless just one event is meant, and can be voided."""
    name = shown(identifier, 255)
    topics.existing(settings, settings.topics.drift)
    with open_log(settings) as log, archive_if_any(settings) as archive:
        totals = totals_in(log, settings.topics.drift)
        if successor := totals.successor():
            raise taken_over(settings.app_id, successor.app_id)
        if any(
            own.terms.output_format == "avro"
            for n in totals.progress
            for own in totals.terms(n)[-1:]
        ):
            library()  # without it, the void would be sent and its outcome could not be read
        search = Search(settings, log, totals, identifier, on_progress, archive, None)

        def events_with(named: str, own: str | None) -> list[SettledEvent]:
            pairs = list(search.events(named))
            return [
                _with_account(log, at, event, own, search.pseudonym(own)) for at, event in pairs
            ]

        related = events_with(identifier, account)
        events = [e for e in related if e.id == identifier and account in (None, e.account)]
        event = _the_one(name, [e for e in events if source in (None, e.source)], settings)
        if (event.account or "").startswith(PSEUDONYM_PREFIX) and archive and archive.erasures():
            raise HalfcentError(f"the account of {name} was erased; give it with --account")
        if event.void_of:
            raise HalfcentError(f"{name} is itself a void; publish the event again under a new id")
        own = [e for e in related if e.account == event.account]
        is_only_one = [e.id for e in own].count(identifier) == 1
        for refund in (e for e in own if e.refund and e.refund.of == identifier and not e.void_of):
            voids = (e for e in events_with(refund.id, event.account) if e.void_of == refund.id)
            if is_only_one and not any(e.account == event.account for e in voids):
                raise HalfcentError(
                    f"{name} has the refund {shown(refund.id, 255)}; void its refunds first"
                )
    own_id = void_id(identifier) if is_only_one else void_id(identifier, event.source)
    void_ids = (e.id for e in own if e.void_of == identifier and (is_only_one or e.id == own_id))
    return Target(event, own_id, next(void_ids, None))


@contextmanager
def outcome_of_void(
    settings: Settings, void: Transaction
) -> Iterator[Callable[[], SettledEvent | str | None]]:
    """Enter it before the void is sent. The function gives its event, or its letter's message."""
    names, written_id = settings.topics, msgspec.json.encode(void.id)
    with open_log(settings) as log:
        places = [at for name in (*names.of_events, names.rejected) for at in places_of(log, name)]
        positions = {place: log.stable_end(place) for place in places}

        def outcome() -> SettledEvent | str | None:
            for place, start in positions.items():
                positions[place] = end = log.stable_end(place)
                for record in (r for chunk in log.read(place, start, end) for r in chunk.records):
                    if record.key != void.key:
                        continue
                    if place[0] == names.rejected and written_id in (record.value or b""):
                        return split_dead_letter(record.headers)[1].get("message", "")
                    with suppress(msgspec.DecodeError):
                        if (event := decode_event(as_json(record.value))).void_of == void.void_of:
                            return event
            return None

        yield outcome


def _with_account(
    log: KafkaLog, found: Found, event: SettledEvent, account: str | None, pseudonym: str | None
) -> SettledEvent:
    """Undo an erasure's pseudonym: by the account that was named, or by the record in Kafka."""
    if not (event.account or "").startswith(PSEUDONYM_PREFIX):
        return event
    if event.account == pseudonym:
        return replace(event, account=account)
    place, offset = (found.topic, found.partition), found.record.offset
    if place in places_of(log, found.topic) and log.start(place) <= offset < log.end(place):
        for record in (r for chunk in log.read(place, offset, offset + 1) for r in chunk.records):
            with suppress(msgspec.DecodeError):
                if (kept := decode_event(as_json(record.value))).source == event.source:
                    return replace(event, account=kept.account)
    return event


def _the_one(name: str, events: list[SettledEvent], settings: Settings) -> SettledEvent:
    if not events:
        places = settings.topics.settled + " or the archive" * bool(settings.archive_url)
        raise HalfcentError(
            f"no event {name} is in {places}; check the id, --account and --source. "
            "`halfcent trace` shows what became of a record"
        )
    if len(events) > 1:
        listed = "".join(
            f"\n  --source {e.source}  account {shown(e.account or '', 255)}, "
            f"{e.settled_amount} {e.settled_currency}, booked on {e.booked_on}"
            for e in events
        )
        raise HalfcentError(f"{name} has settled {len(events)} times; choose one:{listed}")
    return events[0]
