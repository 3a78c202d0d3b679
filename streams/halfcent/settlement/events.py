"""Writing settled events."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import msgspec

from halfcent.columns import merge, pick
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
) -> Sequence[bytes]:
    """Write one event for each settled transaction, in their order."""
    encoded = []
    for group in groups:
        own = pick(transactions, group.positions), pick(sources, group.positions)
        encoded.append((group.positions, _encode_group(*own, group)))
    return merge(encoded)


def _encode_group(
    transactions: Sequence[Transaction], sources: Sequence[str], group: Group
) -> list[bytes]:
    plan, _, rounded = group
    settled = plain_all(rounded.settled)
    currency, policy, version = plan.step.currency, plan.name, plan.version
    events = [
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
        )
        for t, settled_amount, units, drift, source in zip(
            transactions,
            settled,
            _minor_units(group, settled),
            plain_all(rounded.drifts),
            sources,
            strict=False,
        )
    ]
    for field, details in rounded.details.items():
        for event, detail in zip(events, details, strict=True):
            setattr(event, field, detail)
    return list(map(_encode, events))


def _minor_units(group: Group, settled: list[str]) -> Iterable[int | None]:
    decimals = group.plan.step.minor_decimals
    if decimals is None:
        return repeat(None)
    if decimals == group.plan.step.decimals:
        # The digits without the point, all parsed in one call: half the cost of int() on each.
        digits = " " + ", ".join(settled).replace(".", "")
        for _ in range(decimals):  # JSON allows no leading zero, and there are at most so many
            digits = digits.replace(" 0", " ").replace("-0", "-")
        return _decode_integers(f"[{digits}]")
    scaled = (EXACT.scaleb(amount, decimals) for amount in group.rounded.settled)
    return (int(units) if units == int(units) else None for units in scaled)
