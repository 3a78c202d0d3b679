"""Writing settled events."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat

import msgspec

from halfcent.columns import Merger
from halfcent.money.amounts import EXACT, plain_all
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.settlement.groups import Group

_encode = msgspec.json.Encoder().encode
_decode_integers = msgspec.json.Decoder(list[int]).decode


def sources_in(topic: str, partition: int, offsets: Sequence[int]) -> list[str]:
    """Write each offset's source. The JSON encoder writes integers at thrice the speed of str()."""
    prefix = f"{topic}/{partition}/"
    listed = _encode(offsets)[1:-1].decode().replace(",", f",{prefix}")
    return f"{prefix}{listed}".split(",") if offsets else []


def encode_events(
    transactions: Sequence[Transaction], sources: Sequence[str], groups: Sequence[Group]
) -> Iterator[bytes]:
    """Write one event for each settled transaction, in their order.

    Each is written as it is asked for, so that it takes the memory of the one before.
    """
    merge = Merger([group.positions for group in groups]).merge
    settled = [plain_all(group.rounded.settled) for group in groups]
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
        )
        for t, plan, settled_amount, units, drift, source in zip(
            transactions,
            merge([group.plan] * len(group.positions) for group in groups),
            merge(settled),
            merge(map(_minor_units, groups, settled)),
            merge(plain_all(group.rounded.drifts) for group in groups),
            sources,
            strict=True,
        )
    )
    if any(group.rounded.details for group in groups):
        events = _with_details(list(events), groups)
    return map(_encode, events)


def _with_details(events: list[SettledEvent], groups: Sequence[Group]) -> list[SettledEvent]:
    for _, positions, rounded in groups:
        for field, details in rounded.details.items():
            for position, detail in zip(positions, details, strict=True):
                setattr(events[position], field, detail)
    return events


def _minor_units(group: Group, settled: list[str]) -> Iterable[int | None]:
    decimals = group.plan.step.minor_decimals
    if decimals is None:
        return repeat(None, len(settled))
    if decimals == group.plan.step.decimals:
        # The digits without the point, all parsed in one call: half the cost of int() on each.
        digits = " " + ", ".join(settled).replace(".", "")
        for _ in range(decimals):  # JSON allows no leading zero, and there are at most so many
            digits = digits.replace(" 0", " ").replace("-0", "-")
        return _decode_integers(f"[{digits}]")
    scaled = (EXACT.scaleb(amount, decimals) for amount in group.rounded.settled)
    return (int(units) if units == int(units) else None for units in scaled)
