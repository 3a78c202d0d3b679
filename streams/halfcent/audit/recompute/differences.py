"""Setting an event against what it should state."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from msgspec import Raw, Struct

from halfcent.audit.recompute.arithmetic import Calculator, Result, units, written
from halfcent.audit.recompute.case import Worked
from halfcent.errors import shown
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction

_DIFFERENCES_SHOWN_MAX = 6
_DETAILS = ("invoice", "split", "refund")


class Wanted(NamedTuple):
    """A refund's policy is its charge's."""

    cause: Transaction
    policy: str
    version: str
    calculator: Calculator
    worked: Worked


def faults_of(event: SettledEvent, wanted: Wanted) -> list[str]:
    cause, policy, version, calculator, (result, details, amount, _) = wanted
    amounts = event.amount, cause.amount
    if amount is not None:
        amounts = _trimmed(event.amount), written(amount)
    found_and_wanted: dict[str, tuple[object, object]] = {
        "id": (event.id, cause.id),
        "account": (event.account, cause.account),
        "amount": amounts,
        "currency": (event.currency, cause.currency),
        "metadata": (event.metadata, cause.metadata),
        "policy": (event.policy, policy),
        "policy_version": (event.policy_version, version),
        "settled_currency": (event.settled_currency, calculator.currency),
        "charged": (event.charged, cause.charged),
        "deviation": (
            event.deviation and _trimmed(event.deviation),
            cause.charged and written(result.settled - units(cause.charged)),
        ),
        **_amounts_found_and_wanted(event, calculator, result),
        **{name: (getattr(event, name), details.get(name)) for name in (*_DETAILS, *details)},
    }
    differences = (
        difference
        for name, (found, should) in found_and_wanted.items()
        if found != should
        for difference in _differences(name, found, should)
    )
    return list(islice(differences, _DIFFERENCES_SHOWN_MAX))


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


def _amounts_found_and_wanted(
    event: SettledEvent, calculator: Calculator, result: Result
) -> dict[str, tuple[object, object]]:
    unrounded = event.conversion and _trimmed(event.conversion.unrounded)
    return {
        "settled_amount": (event.settled_amount, written(result.settled, calculator.decimals)),
        "settled_minor_units": (event.settled_minor_units, calculator.minor_units(result.settled)),
        "drift": (_trimmed(event.drift), written(result.settled - result.unrounded)),
        "rates": (event.conversion and event.conversion.rates, calculator.rates or None),
        "unrounded": (unrounded, written(result.unrounded) if calculator.converts else None),
    }


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _shown(value: object) -> str:
    return shown(bytes(value).decode(errors="replace") if isinstance(value, Raw) else str(value))
