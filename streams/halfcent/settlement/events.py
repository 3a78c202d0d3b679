"""Writing settled events."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat

import msgspec

from halfcent.columns import Merger, distinct, translated
from halfcent.money.amounts import EXACT, plain, plain_all, trimmed
from halfcent.policies.calendar import written_day
from halfcent.records.event import SettledEvent
from halfcent.settlement.groups import Group

_encode = msgspec.json.Encoder().encode


def encode_events(groups: Sequence[Group], sources: Sequence[str]) -> Iterator[bytes]:
    """Write one event for each settled transaction, in the order of the batch.

    Each is written as it is asked for, so that it takes the memory of the one before.
    """
    merge = Merger([group.indexes for group in groups]).merge
    settled = [plain_all(group.rounded.settled) for group in groups]
    bookings = merge(group.bookings for group in groups)
    events: Iterable[SettledEvent] = (
        SettledEvent(
            t.id,
            t.account,
            t.amount,
            t.currency,
            settled_amount,
            plan.step.currency,
            units,
            drift,
            plan.name,
            plan.version,
            source,
            t.metadata,
            booked_on,
            booking.is_late,
        )
        for t, plan, settled_amount, units, drift, source, booking, booked_on in zip(
            merge(group.transactions for group in groups),
            merge([group.plan] * len(group.indexes) for group in groups),
            merge(settled),
            merge(map(_minor_units, groups, settled)),
            merge(plain_all(group.rounded.drifts) for group in groups),
            sources,
            bookings,
            translated(bookings, {each: written_day(each.day) for each in distinct(bookings)}),
            strict=True,
        )
    )
    if any(group.rounded.details or group.charged for group in groups):
        events = map(_with_details, events, merge(map(_details_of_each, groups)))
    return map(_encode, events)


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
    if not details:
        return repeat((), len(group.indexes))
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
