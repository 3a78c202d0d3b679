"""Setting an event against what it should state."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from msgspec import Raw, Struct
from msgspec.structs import replace

from halfcent.audit.arithmetic import Calculator, units, written
from halfcent.audit.recompute.case import Worked
from halfcent.audit.recompute.converted import converted_of
from halfcent.errors import shown
from halfcent.policies.edition import V0_4, Edition
from halfcent.records.event import ConversionDetail, SettledEvent
from halfcent.records.transaction import Transaction

_DIFFERENCES_SHOWN_MAX = 6


class Wanted(Struct, gc=False):
    """A refund's policy is its charge's."""

    cause: Transaction
    policy: str
    version: str
    calculator: Calculator
    worked: Worked
    edition: Edition


def faults_of(event: SettledEvent, wanted: Wanted) -> list[str]:
    return differences_from(event, _expected_event(event, wanted))


def differences_from(event: SettledEvent, expected: SettledEvent) -> list[str]:
    if event == expected:
        return []
    return list(islice(_differences((), event, expected), _DIFFERENCES_SHOWN_MAX))


def _expected_event(event: SettledEvent, wanted: Wanted) -> SettledEvent:
    """Build the whole event. A field that is left out here must have its default."""
    cause, calculator, worked = wanted.cause, wanted.calculator, wanted.worked
    settled, unrounded = worked.result.settled, worked.result.unrounded
    amount = cause.amount if worked.amount is None else _spelled_like(event.amount, worked.amount)
    conversion = None
    if calculator.converts:
        stated = event.conversion.unrounded if event.conversion else None
        conversion = ConversionDetail(_spelled_like(stated, unrounded), calculator.rates)
    details: Mapping[str, Any] = worked.details
    if invoice := details.get("invoice"):
        # Earlier releases stated no converted figures.
        is_stated = wanted.edition >= V0_4 or (event.invoice and event.invoice.converted)
        converted = converted_of(invoice, calculator, settled) if conversion and is_stated else None
        details = {**details, "invoice": replace(invoice, converted=converted)}
    return SettledEvent(
        id=cause.id,
        account=cause.account,
        amount=amount,
        currency=cause.currency,
        settled_amount=written(settled, calculator.decimals),
        settled_currency=calculator.currency,
        settled_minor_units=calculator.minor_units(settled),
        drift=_spelled_like(event.drift, settled - unrounded),
        policy=wanted.policy,
        policy_version=wanted.version,
        metadata=cause.metadata,
        conversion=conversion,
        charged=cause.charged,
        deviation=cause.charged and _spelled_like(event.deviation, settled - units(cause.charged)),
        **details,
        # These are judged elsewhere: `source` as events are read, and the others by `Bookings`.
        source=event.source,
        booked_on=event.booked_on,
        late=event.late,
        shadow=event.shadow,
        time=event.time,
    )


def _spelled_like(stated: str | None, amount: int) -> str:
    """Write an amount whose trailing zeros do not count: as the event does, if that is right."""
    text = written(amount)
    return stated if stated and _trimmed(stated) == text else text


def _differences(path: tuple[str, ...], found: object, wanted: object) -> Iterator[str]:
    """Name the innermost fields that differ, as `invoice.lines.3.tax`."""
    if isinstance(found, Struct) and type(found) is type(wanted):
        inner = [(f, getattr(found, f), getattr(wanted, f)) for f in found.__struct_fields__]
    elif isinstance(found, list) and isinstance(wanted, list) and len(found) == len(wanted):
        inner = [(str(n), *pair) for n, pair in enumerate(zip(found, wanted, strict=True))]
    else:
        yield f"{'.'.join(path)} is {_shown(found)} and should be {_shown(wanted)}"
        return
    for field, has, should in inner:
        if has != should:
            yield from _differences((*path, field), has, should)


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _shown(value: object) -> str:
    return shown(bytes(value).decode(errors="replace") if isinstance(value, Raw) else str(value))
