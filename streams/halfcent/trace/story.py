"""Putting the records of one id together: each publication, and its outcome."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from msgspec import Raw, Struct
from msgspec.structs import replace

from halfcent.archive.opening import archive_if_any
from halfcent.client import topics
from halfcent.client.log import open_log, places_of, totals_in
from halfcent.policies.explanation import explain
from halfcent.policies.kinds.restated import restated
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import (
    UNMAPPED_HEADER,
    Published,
    Record,
    headers_of_adapted,
    identity_in,
    source_in,
    split_dead_letter,
    time_of,
    unwrap_forward,
)
from halfcent.records.event import SettledEvent, written_time
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import FORWARD, origin_of
from halfcent.state.window import fingerprints
from halfcent.trace.figures import figures_of
from halfcent.trace.search import Found, Search

SETTLED, REJECTED, DUPLICATE, WAITING, SKIPPED, UNKNOWN = OUTCOMES = (
    "settled",
    "rejected",
    "duplicate",
    "waiting",
    "skipped",
    "unknown",
)


class Related(Struct, omit_defaults=True):
    """A settled charge, or a settled refund with what it left of its charge."""

    id: str
    settled_amount: str
    settled_currency: str
    written_to: str
    remaining: str | None = None


class Warned(Struct):
    code: str
    path: str
    message: str


class Publication(Struct, omit_defaults=True):
    """One record of the input. Places are `TOPIC/PARTITION/OFFSET`."""

    source: str
    account: str | None
    outcome: str
    why: str
    published_at: str | None = None
    time: str | None = None
    """The transaction's own, if it states one."""
    forwarded_to: str | None = None
    written_to: str | None = None
    event: Raw | None = None
    explanation: dict[str, str] | None = None
    booked_on: str | None = None
    charged: str | None = None
    deviation: str | None = None
    code: str | None = None
    repeats: str | None = None
    charge: Related | None = None
    """Of a refund, while its event is kept."""
    refunds: list[Related] = []
    voided_by: Related | None = None
    warnings: list[Warned] = []
    """Of a settled event, while its input is kept."""


class Trace(NamedTuple):
    publications: list[Publication]
    reach: int | None
    """If older records in Kafka were not looked through: how many offsets of a partition were."""

    def as_json(self, identifier: str) -> dict[str, object]:
        outcome = self.publications[0].outcome if self.publications else "not_found"
        return {"id": identifier, "outcome": outcome, "records": self.publications}


def trace(
    settings: Settings,
    identifier: str,
    account: str | None,
    on_progress: Callable[[int, None], None] = lambda done, total: None,
    scan_max: int | None = None,
) -> Trace:
    """With `scan_max`, only that many of each topic's latest offsets are looked through."""
    with open_log(settings) as log, archive_if_any(settings) as archive:
        homes = len(places_of(log, settings.topics.drift))
        totals = totals_in(log, settings.topics.drift)
        homes = homes or topics.existing(settings, settings.topic)[settings.topic].partitions
        search = Search(settings, log, totals, identifier, on_progress, archive, scan_max)
        story = _Story(settings, totals, search, homes)
        story.read_inputs()
        story.read_forwards(identifier)
        story.read_letters(identifier)
        story.read_events(identifier)
        wanted = (account, search.pseudonym(account))
    found = [item for item in story.finished() if account is None or item.account in wanted]
    return Trace(sorted(found, key=lambda item: OUTCOMES.index(item.outcome)), search.reach)


class _Story:
    """The totals were read first, so what they count as read has its outcome in the topics."""

    def __init__(self, settings: Settings, totals: Totals, search: Search, homes: int) -> None:
        self._topics = settings.topics
        self._totals = totals
        self._search = search
        self._homes = homes
        self._by_source: dict[str, Publication] = {}
        self._read: dict[str, tuple[Rulebook, Transaction]] = {}
        self._readings: dict[str, list[Transaction]] = {}
        """Of each input that was read: as it was, and then as of each earlier edition."""
        self._events: dict[str, SettledEvent] = {}  # the first of each source
        self._again: list[Publication] = []
        self._early_refunds: dict[str | None, list[Related]] = {}  # whose charge's event is gone

    def read_inputs(self) -> None:
        for found in self._search.inputs():
            record, (number, origin) = found.record, origin_of(found.partition, self._homes)
            rulebook, decoder = self._search.terms_at(number, origin, record.offset)
            if rulebook.terms.adapter and UNMAPPED_HEADER not in record.headers:
                continue  # its forwards say what it was
            for account in self._search.account_in(decoder, record.value, record.headers):
                self._arrive(str(found), account, record, (number, origin, record.offset))

    def read_forwards(self, identifier: str) -> None:
        for found in self._search.candidates(self._topics.forward):
            if not (record := unwrap_forward(found.record)):
                continue
            source = f"{self._topics.input}/{record.place}"
            position = found.partition, FORWARD, found.record.offset
            if identity := record.identity or (record.adapted and record.adapted.identity):
                accounts = [identity[0]] * (identity[1] == identifier)
            elif record.adapted:
                continue
            else:
                decoder = self._search.terms_at(*position)[1]
                accounts = self._search.account_in(decoder, record.value, record.headers)
            for account in accounts:
                self._arrive(source, account, record, position).forwarded_to = str(found)

    def read_letters(self, identifier: str) -> None:
        for found in self._search.letters():
            headers, error = split_dead_letter(found.record.headers)
            source, identity = source_in(error), identity_in(error)
            if identity and identity[1] == identifier:
                self._by_source.setdefault(source, Publication(source, identity[0], UNKNOWN, ""))
            elif (
                not identity
                and source not in self._by_source
                and error.get("topic") == self._topics.input
            ):
                decoder = self._search.terms_at(0, FORWARD, 2**63)[1]
                for account in self._search.account_in(decoder, found.record.value, headers):
                    self._by_source[source] = Publication(source, account, UNKNOWN, "")
            if item := self._by_source.get(source):
                item.outcome, item.why = REJECTED, error.get("message", "")
                item.code, item.written_to = error.get("code"), str(found)

    def read_events(self, identifier: str) -> None:
        latest: dict[str | None, Publication] = {}  # by account
        refunds: list[tuple[Found, SettledEvent, Publication]] = []
        for found, event in self._search.events(identifier):
            if event.void_of == identifier != event.id:
                if original := latest.get(event.account):
                    original.voided_by = _related(found, event)
                continue
            if event.id != identifier:
                if charge := latest.get(event.account):
                    charge.refunds.append(_related(found, event))
                else:
                    self._early_refunds.setdefault(event.account, []).append(_related(found, event))
                continue
            blank = Publication(event.source, event.account, SETTLED, "")
            item = self._by_source.setdefault(event.source, blank)
            why = f"at {event.settled_amount} {event.settled_currency}"
            why += ", in the shadow" * event.shadow
            why += f", and booked on {event.booked_on} as its own month had closed" * event.late
            if self._events.setdefault(event.source, event) is not event:
                why += f", AGAIN: {item.written_to} is an event of the same record"
                self._again.append(item := blank)
            item.account, item.outcome, item.written_to = event.account, SETTLED, str(found)
            item.why, item.time = why, event.time or item.time
            item.booked_on, item.charged, item.deviation = (
                event.booked_on,
                event.charged,
                event.deviation,
            )
            item.event, item.explanation = Raw(found.record.value or b""), self._explain(event)
            if read := self._read.get(event.source):
                item.warnings = [Warned(w.code, w.path, w.message) for w in read[1].warnings]
            latest[event.account] = item
            if event.refund:
                refunds.append((found, event, item))
        for place, refund, item in refunds:
            item.charge = self._charge_of(refund, place)

    def finished(self) -> list[Publication]:
        originals = {}
        for source, event in self._events.items():
            # An event does not tell whether its input named the policy.
            ways = [restated(event), replace(restated(event), policy=None)]
            if event.refund:  # nor whether it left its amount, or its currency too, to its charge
                ways += [replace(t, amount="", currency=c) for t in ways for c in (t.currency, "")]
            for transaction in [self._read[source][1]] if source in self._read else ways:
                originals[_content(transaction, event.account)] = source
        for source, readings in self._readings.items():
            item = self._by_source[source]
            contents = (_content(transaction, item.account) for transaction in readings)
            original = next(filter(None, map(originals.get, contents)), None)
            if item.outcome == UNKNOWN and readings[0].void_of and not original:
                item.why = (
                    f"it has no event of its own, as when {readings[0].void_of} was voided before"
                )
            elif item.outcome == UNKNOWN and original:
                item.outcome, item.repeats = DUPLICATE, original
                item.why = f"it repeats {original}, so it was counted and not settled again"
            elif item.outcome == UNKNOWN:
                if reach := self._search.reach:
                    item.why = (
                        "it was read, but its outcome, or what it repeats, is not among the "
                        f"latest {reach:,} offsets of a partition, where this search ends"
                    )
                item.refunds = self._early_refunds.pop(item.account, [])
        return [*self._by_source.values(), *self._again]

    def _charge_of(self, refund: SettledEvent, place: Found) -> Related | None:
        """An id may have been used again, so it is the last charge before the refund."""
        named, charge = refund.refund.of if refund.refund else "", None
        for found, event in self._search.events(named):
            if str(found) == str(place):
                break
            if (event.account, event.id) == (refund.account, named):
                charge = _related(found, event)
        return charge

    def _arrive(
        self, source: str, account: str | None, record: Record, position: tuple[int, str, int]
    ) -> Publication:
        number, origin, offset = position
        progress = self._totals.progress.get(number)
        read_to = progress.offsets.get(origin, 0) if progress else 0
        own_terms = [terms for terms in self._totals.terms(number) if not terms.is_inherited]
        first = own_terms[0].offsets.get(origin, 0) if progress else 0
        if not progress:
            start = self._totals.starts().get(number)
            read_to = first = start.offsets.get(origin, 0) if start else 0
        if offset >= read_to and not progress:
            outcome, why = WAITING, f"no worker has worked partition {number} yet"
        elif offset >= read_to:
            outcome, why = WAITING, f"partition {number} has read its {origin} up to {read_to}"
        elif offset < first and (old := self._totals.predecessor()):
            outcome, why = UNKNOWN, f"it is from before this app took over from app {old.app_id}"
        elif offset < first:
            outcome, why = UNKNOWN, "it is from before this app's start_from, and was never read"
        else:
            outcome, why = UNKNOWN, "it was read, but its outcome, or what it repeats, has expired"
            rulebook, decoder = self._search.terms_at(*position)
            with suppress(Rejection):
                value, headers = record.value, record.headers
                if adapted := record.adapted if isinstance(record, Published) else None:
                    value, headers = adapted.json, headers_of_adapted(headers)
                if adapted and adapted.cancellation:
                    outcome, why = (
                        SKIPPED,
                        "its adapter says that it is cancelled, which voids it if it has settled",
                    )
                elif transaction := decoder.decode(value, headers, None, record.timestamp):
                    self._read[source] = rulebook, transaction
                    earlier = decoder.earlier_readings(transaction, value, headers)
                    self._readings[source] = [transaction, *dict(earlier).values()]
                else:
                    outcome, why = SKIPPED, "`only` under [input] leaves it out"
        self._by_source[source] = item = Publication(source, account, outcome, why)
        with suppress(OverflowError):
            if (published_ms := time_of(record.timestamp, record.headers)) >= 0:
                item.published_at = written_time(published_ms)
            if (read := self._read.get(source)) and read[1].states_time:
                item.time = written_time(read[1].time_ms)
        return item

    def _explain(self, event: SettledEvent) -> dict[str, str] | None:
        """With its input gone, an event is explained by any stored terms that have its policy."""
        own = restated(event)
        if event.void_of:
            steps = [
                ("voids", event.void_of),
                *[("reason", event.reason or "")] * bool(event.reason),
            ]
            return dict([*steps, *figures_of(event, None), ("drift", event.drift)])
        # The lines or weights of an input that is gone cannot be explained.
        is_plain = event.refund or not (event.invoice or event.split)
        gone = "is older than this search looks" if self._search.reach else "has expired"
        gone += " or was an earlier app's" * bool(self._totals.predecessor())
        ways = [
            (rulebook, own, f"its input, which {gone}")
            for rulebook in self._search.rulebooks()
            if is_plain
        ]
        if event.source in self._read and not event.refund:  # a refund's terms are its charge's
            ways.insert(0, (*self._read[event.source], "the event"))
        for rulebook, transaction, asker in ways:
            policy = rulebook.policies.get(event.policy)
            if policy and policy.version == event.policy_version:
                with suppress(Rejection):
                    *steps, drift = explain(rulebook, transaction, event.drift, asker)
                    read = self._read.get(event.source)
                    return dict([*steps, *figures_of(event, read[1] if read else None), drift])
        return None


def _content(transaction: Transaction, account: str | None) -> bytes:
    """Give what a repeat shares with its original. With other content, it is a conflict."""
    return fingerprints([replace(transaction, account=account)])[1][0]


def _related(found: Found, event: SettledEvent) -> Related:
    remaining = event.refund.remaining if event.refund else None
    return Related(event.id, event.settled_amount, event.settled_currency, str(found), remaining)
