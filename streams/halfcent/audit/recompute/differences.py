"""Setting an event against what it should state."""

from collections.abc import Iterator
from itertools import islice

from msgspec import Raw, Struct

from halfcent.audit.recompute.arithmetic import Calculator, units, written
from halfcent.audit.recompute.case import Worked
from halfcent.errors import shown
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction

_DIFFERENCES_SHOWN_MAX = 6
_DETAILS = ("invoice", "split", "refund")


class Wanted(Struct, gc=False):
    """A refund's policy is its charge's."""

    cause: Transaction
    policy: str
    version: str
    calculator: Calculator
    worked: Worked


def faults_of(event: SettledEvent, wanted: Wanted) -> list[str]:
    faults: list[str] = []
    for name, found, should in _found_and_wanted(event, wanted):
        if found != should:
            faults += islice(_differences(name, found, should), _DIFFERENCES_SHOWN_MAX)
    return faults[:_DIFFERENCES_SHOWN_MAX]


def _found_and_wanted(event: SettledEvent, wanted: Wanted) -> list[tuple[str, object, object]]:
    cause, calculator, worked = wanted.cause, wanted.calculator, wanted.worked
    result, details, conversion = worked.result, worked.details, event.conversion
    amount, wanted_amount = event.amount, cause.amount
    if worked.amount is not None:
        amount, wanted_amount = _trimmed(amount), written(worked.amount)
    fields: list[tuple[str, object, object]] = [
        ("id", event.id, cause.id),
        ("account", event.account, cause.account),
        ("amount", amount, wanted_amount),
        ("currency", event.currency, cause.currency),
        ("metadata", event.metadata, cause.metadata),
        ("policy", event.policy, wanted.policy),
        ("policy_version", event.policy_version, wanted.version),
        ("settled_currency", event.settled_currency, calculator.currency),
        ("charged", event.charged, cause.charged),
        (
            "deviation",
            event.deviation and _trimmed(event.deviation),
            cause.charged and written(result.settled - units(cause.charged)),
        ),
        ("settled_amount", event.settled_amount, written(result.settled, calculator.decimals)),
        ("settled_minor_units", event.settled_minor_units, calculator.minor_units(result.settled)),
        ("drift", _trimmed(event.drift), written(result.settled - result.unrounded)),
        ("rates", conversion and conversion.rates, calculator.rates or None),
        (
            "unrounded",
            conversion and _trimmed(conversion.unrounded),
            written(result.unrounded) if calculator.converts else None,
        ),
    ]
    for name in dict.fromkeys((*_DETAILS, *details)) if details else _DETAILS:
        fields.append((name, getattr(event, name), details.get(name)))
    return fields


def _differences(name: str, found: object, wanted: object) -> Iterator[str]:
    """Name the innermost fields that differ, as `invoice.lines.3.tax`."""
    if isinstance(found, Struct) and type(found) is type(wanted):
        inner = [(f, getattr(found, f), getattr(wanted, f)) for f in found.__struct_fields__]
    elif isinstance(found, list) and isinstance(wanted, list) and len(found) == len(wanted):
        inner = [(str(n), *pair) for n, pair in enumerate(zip(found, wanted, strict=True))]
    else:
        yield f"{name} is {_shown(found)} and should be {_shown(wanted)}"
        return
    for field, has, should in inner:
        if has != should:
            yield from _differences(f"{name}.{field}", has, should)


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _shown(value: object) -> str:
    return shown(bytes(value).decode(errors="replace") if isinstance(value, Raw) else str(value))
