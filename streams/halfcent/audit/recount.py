"""Recomputing settled events, and adding them up as the tables should have."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from msgspec import Raw, Struct

from halfcent.audit.arithmetic import Calculator, NotApplicableError, Result, units, written
from halfcent.audit.carries import RunningTotals
from halfcent.audit.era import Era
from halfcent.audit.invoices import settle_invoice, settle_without_lines
from halfcent.audit.splits import divide_carried, divide_plainly, faults_without_weights
from halfcent.errors import shown
from halfcent.policies.carry import carry_name
from halfcent.policies.policy import Policy
from halfcent.policies.split import remainder_name
from halfcent.records.event import InvoiceDetail, PartDetail, SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.state.tally import APPLIED, COMPARED

FIGURES = (
    "count",
    "ties",
    "rounded_up",
    "rounded_down",
    "unrounded_total",
    "settled_total",
    "difference",
)

_DIFFERENCES_SHOWN_MAX = 6
_AMOUNT_END = units("1" + "0" * 30)

Figures = defaultdict[tuple[str, str, str, str], list[int]]
"""The FIGURES, by scope, policy, version and currency."""


def no_figures() -> Figures:
    return defaultdict(lambda: [0] * len(FIGURES))


class _Settled(NamedTuple):
    calculator: Calculator
    result: Result
    invoice: InvoiceDetail | None = None


def is_opaque(event: SettledEvent, era: Era) -> bool:
    """Whether the event's part in the tables cannot be worked out without its input."""
    policy = era.stored.versions.get(event.policy, ("", Policy()))[1]
    return bool(policy.lines or (policy.split and policy.carry) or era.rulebook.compared_fields)


class Recount:
    def __init__(self, carries: RunningTotals | None) -> None:
        """With no running totals, a carried amount need only be one that some total gives."""
        self._carries = carries
        self.figures = no_figures()
        self.knows_remainders = carries is not None
        """Not while opaque events without inputs are still to come."""

    def check(self, event: SettledEvent, era: Era, cause: Transaction | None) -> list[str]:
        """Say what is wrong with an event: by its cause, or by itself if that has expired."""
        try:
            return self._check(event, era, cause or event.as_transaction())
        except (ValueError, ArithmeticError):
            return ["one of its amounts is not a number"]

    def _check(self, event: SettledEvent, era: Era, cause: Transaction) -> list[str]:
        policy, faults = era.policy_for(cause), list[str]()
        applied = self._settle(APPLIED, era, policy, cause)
        calculator = applied.calculator if applied else era.calculator(policy, cause)
        if calculator and calculator.policy.lines and not cause.extras and event.invoice:
            result, faults = settle_without_lines(calculator, units(cause.amount), event.invoice)
            applied = _Settled(calculator, result, event.invoice)
        if applied is None:
            return [f"policy {shown(policy)} cannot settle it"]
        self._tally(APPLIED, era, policy, applied, applied)
        for name in era.stored.terms.compare:
            is_blind = era.stored.versions[name][1].split and not (
                cause.extras and cause.extras.split
            )
            if not is_blind and (compared := self._settle(COMPARED, era, name, cause)):
                self._tally(COMPARED, era, name, compared, applied)
        calculator, result, invoice = applied
        if calculator.carries and not self._carries:
            settled = units(event.settled_amount)
            if calculator.could_carry_to(units(cause.amount), settled):
                result = result._replace(settled=settled)
        split = None
        if calculator.policy.split:
            split = self._divide(event, era, policy, cause, applied._replace(result=result), faults)
        found_and_wanted: dict[str, tuple[object, object]] = {
            "id": (event.id, cause.id),
            "account": (event.account, cause.account),
            "amount": (_trimmed(event.amount), written(result.unrounded))
            if invoice
            else (event.amount, cause.amount),
            "currency": (event.currency, cause.currency),
            "metadata": (event.metadata, cause.metadata),
            "policy": (event.policy, policy),
            "policy_version": (event.policy_version, era.stored.versions[policy][0]),
            "settled_currency": (event.settled_currency, calculator.currency),
            **_amounts_found_and_wanted(event, calculator, result),
            "invoice": (event.invoice, invoice),
            "split": (event.split, split),
        }
        differences = (
            difference
            for name, (found, wanted) in found_and_wanted.items()
            if found != wanted
            for difference in _differences(name, found, wanted)
        )
        return [*faults, *islice(differences, _DIFFERENCES_SHOWN_MAX)]

    def _settle(self, scope: str, era: Era, policy: str, cause: Transaction) -> _Settled | None:
        calculator = era.calculator(policy, cause)
        if calculator is None or (calculator.policy.carry and cause.account is None):
            return None
        version, amount, before = era.stored.versions[policy][0], units(cause.amount), 0
        if calculator.carries and self._carries:
            name = carry_name(scope, policy, version, cause.currency, cause.account or "")
            before = self._carries.advance(name, amount)
        try:
            if not calculator.policy.lines:
                result = calculator.settle(amount, before)
                is_too_large = calculator.policy.fx and abs(result.unrounded) >= _AMOUNT_END
                return None if is_too_large else _Settled(calculator, result)
            lines = cause.extras and cause.extras.lines
            return _Settled(calculator, *settle_invoice(calculator, lines)) if lines else None
        except NotApplicableError:
            return None

    def _divide(
        self,
        event: SettledEvent,
        era: Era,
        policy: str,
        cause: Transaction,
        applied: _Settled,
        faults: list[str],
    ) -> list[PartDetail] | None:
        calculator, total = applied.calculator, applied.result.settled
        parties = cause.extras and cause.extras.split
        paid = [units(part.amount) for part in event.split or ()]
        if not parties:
            faults += faults_without_weights(calculator, total, paid)
            return event.split
        if not calculator.policy.carry or len(paid) != len(parties):
            return divide_plainly(calculator, total, parties)
        own = APPLIED, policy, era.stored.versions[policy][0], cause.currency, cause.account or ""
        names = [remainder_name(*own, party.party) for party in parties]
        remainders = (self._carries, names) if self._carries else None
        return divide_carried(calculator, total, parties, paid, remainders, self.knows_remainders)

    def _tally(self, scope: str, era: Era, policy: str, own: _Settled, applied: _Settled) -> None:
        (unrounded, settled, is_tie), currency = own.result, own.calculator.currency
        difference = (settled - applied.result.settled) * (applied.calculator.currency == currency)
        sums = self.figures[scope, policy, era.stored.versions[policy][0], currency]
        added = 1, is_tie, settled > unrounded, settled < unrounded, unrounded, settled, difference
        sums[:] = map(int.__add__, sums, added)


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
