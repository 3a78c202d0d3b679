"""Writing settled events, and their headers."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat

import msgspec

from halfcent.money.amounts import EXACT, plain, plain_all, trimmed
from halfcent.policies.terms import Terms
from halfcent.records.envelope import (
    APP_HEADER,
    ITEM_HEADER,
    NUMBER_HEADER,
    SCHEMA_ID_HEADER,
    TIME_HEADER,
    Headers,
    Record,
)
from halfcent.records.event import SettledEvent, written_time
from halfcent.settlement.groups import Group

CLOUDEVENTS_TYPE = "halfcent.settled.v1"

_OF_THE_BODY = (
    "content-type",
    "contenttype",
    "content_type",
    "content-encoding",
    "content-length",
    SCHEMA_ID_HEADER,
    TIME_HEADER,
    APP_HEADER,
    ITEM_HEADER,
    NUMBER_HEADER,
    "__key_schema_id",
    "__typeid__",  # the class that Spring would read the value into
)
_OF_A_REGISTRY = ("apicurio.",)

_encode = msgspec.json.Encoder().encode


def encode_events(groups: Sequence[Group], sources: Sequence[str]) -> Iterator[bytes]:
    """Write one event for each settled transaction, in the order of the batch.

    Each is written as it is asked for, so that it takes the memory of the one before.
    """
    if len(groups) == 1:
        return _written(groups[0], sources)
    # The groups take turns, so each takes its own sources from one iterator.
    remaining_sources = iter(sources)
    turns: list[Iterator[bytes] | None] = []
    turns += repeat(None, max((group.indexes[-1] + 1 for group in groups), default=0))
    for group in groups:
        events = _written(group, remaining_sources)
        for index in group.indexes:
            turns[index] = events
    return map(next, filter(None, turns))


def _written(group: Group, sources: Iterable[str]) -> Iterator[bytes]:
    if group.written:
        return (event for event, _ in zip(group.written, sources, strict=False))
    return map(_encode, _events_of(group, sources))


def _events_of(group: Group, sources: Iterable[str]) -> Iterator[SettledEvent]:
    currency, policy, version = group.plan.step.currency, group.plan.name, group.plan.version
    settled = plain_all(group.rounded.settled)
    events: Iterator[SettledEvent] = (
        SettledEvent(
            t.id,
            t.account,
            t.amount,
            t.currency,
            settled_amount,
            currency,
            units,
            drift,
            policy,
            version,
            source,
            t.metadata,
            booking.written_day,
            booking.is_late,
            booking.is_shadow,
            written_time(t.time_ms) if t.states_time else None,
        )
        for t, settled_amount, units, drift, booking, source in zip(
            group.transactions,
            settled,
            _minor_units(group, settled),
            plain_all(group.rounded.drifts),
            group.bookings,
            sources,
            strict=False,
        )
    )
    if group.rounded.details or group.charged:
        return map(_with_details, events, _details_of_each(group))
    return events


def _details_of_each(group: Group) -> Iterable[Iterable[tuple[str, object]]]:
    details = dict(group.rounded.details)
    if group.charged:
        details["charged"] = [transaction.charged for transaction in group.transactions]
        details["deviation"] = [
            None
            if charged is None
            else plain(trimmed(EXACT.subtract(settled, charged), group.plan.step.decimals))
            for settled, charged in zip(group.rounded.settled, group.charged, strict=True)
        ]
    return [zip(details, values, strict=True) for values in zip(*details.values(), strict=True)]


def _with_details(event: SettledEvent, details: Iterable[tuple[str, object]]) -> SettledEvent:
    for field, detail in details:
        setattr(event, field, detail)
    return event


def _minor_units(group: Group, settled: list[str]) -> Iterable[int | None]:
    decimals = group.plan.step.minor_decimals
    if decimals is None:
        return repeat(None, len(settled))
    if decimals == group.plan.step.decimals:
        return [int(amount.replace(".", "")) for amount in settled]
    scaled = (EXACT.scaleb(amount, decimals) for amount in group.rounded.settled)
    return (int(units) if units == int(units) else None for units in scaled)


def numbered(headers: Iterable[Headers], first: int) -> Iterator[Headers]:
    """The app's header stays the last."""
    for number, own in enumerate(headers, first):
        yield [*own[:-1], (NUMBER_HEADER, b"%d" % number), own[-1]]


def event_headers(
    records: Sequence[Record],
    names: set[str],
    sources: Sequence[str],
    app_id: str,
    terms: Terms,
) -> Iterable[Headers]:
    """Give the input's headers, but for those that describe its own body, and last the app's.

    `names` has the name of every header of the records.
    """
    cloudevents_source = terms.cloudevents_source
    app: Headers = [(APP_HEADER, app_id.encode())]
    if not (names or cloudevents_source):
        return repeat(app, len(records))
    headers: Iterable[Headers] = (record.headers for record in records)
    prefixes = (*_OF_A_REGISTRY, "ce_") if cloudevents_source else _OF_A_REGISTRY
    if dropped := {n for n in names if n.lower() in _OF_THE_BODY or n.startswith(prefixes)}:
        headers = [[header for header in own if header[0] not in dropped] for own in headers]
    if not cloudevents_source:
        return [own + app for own in headers]
    shared: Headers = [
        ("content-type", f"application/{terms.output_format}".encode()),
        ("ce_specversion", b"1.0"),
        ("ce_source", cloudevents_source.encode()),
        ("ce_type", CLOUDEVENTS_TYPE.encode()),
    ]
    pairs = zip(headers, sources, strict=True)
    return [[*own, *shared, ("ce_id", source.encode()), *app] for own, source in pairs]
