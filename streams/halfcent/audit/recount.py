"""Recomputing settled events, and adding them up as the tables should have."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from msgspec import Raw, Struct
from msgspec.structs import replace

from halfcent.audit.arithmetic import Calculator, NotApplicableError, Result, units, written
from halfcent.audit.carries import RunningTotals
from halfcent.audit.charges import Balances
from halfcent.audit.era import Era, Eras, rate_of
from halfcent.audit.invoices import settle_invoice, settle_without_lines
from halfcent.audit.refunds import Balance, Refunded, take_refund, without_charge
from halfcent.audit.splits import divide_carried, divide_plainly, faults_without_weights
from halfcent.errors import shown
from halfcent.policies.carry import carry_name
from halfcent.policies.policy import Policy
from halfcent.policies.split import remainder_name
from halfcent.records.event import InvoiceDetail, PartDetail, RefundDetail, SettledEvent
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


class _Wanted(NamedTuple):
    """What an event should state. A refund's era and policy are its charge's."""

    cause: Transaction
    era: Era
    policy: str
    applied: _Settled
    split: list[PartDetail] | None
    refund: RefundDetail | None = None


def is_opaque(event: SettledEvent, era: Era) -> bool:
    """Whether the event's part in the tables cannot be worked out without its input."""
    policy = era.stored.versions.get(event.policy, ("", Policy()))[1]
    return bool(policy.lines or (policy.split and policy.carry) or era.rulebook.compared_fields)


class Recount:
    def __init__(
        self, eras: Eras, carries: RunningTotals | None, balances: Balances | None
    ) -> None:
        """With no running totals, a carried amount need only be one that some total gives."""
        self._eras = eras
        self._carries = carries
        self._balances = balances
        self.without_charge = 0
        """The refunds that could be held against no charge."""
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
        if not cause.refund_of:
            return self._check_payment(event, era, cause)
        balances = self._balances
        charge = balances.get(cause.account, cause.refund_of) if balances else None
        if balances and charge:
            faults = self._check_refund(event, era, cause, charge)
            balances.put(cause.account, cause.refund_of, charge)
            return faults
        faults = self._check_lone_refund(event, era, cause)
        if balances and balances.home.is_whole:
            return [f"its account has no charge {shown(cause.refund_of)}", *faults]
        self.without_charge += 1
        return faults

    def _check_refund(
        self, event: SettledEvent, era: Era, cause: Transaction, charge: Balance
    ) -> list[str]:
        terms, of = self._eras[charge.era], cause.refund_of or ""
        calculator = terms.calculator_at(charge.policy, charge.currency, charge.rate)
        if calculator is None or charge.amount < 0:
            return [f"{shown(of)} cannot be refunded"]
        amount = units(cause.amount) if cause.amount else charge.asked - charge.amount
        try:
            refunded = take_refund(calculator, charge, of, amount)
        except NotApplicableError:
            return [f"policy {shown(charge.policy)} cannot settle it"]
        if cause.currency not in ("", charge.currency):
            refunded.faults.append(f"its charge was in {charge.currency}")
        cause = replace(cause, amount=written(amount), currency=charge.currency)
        wanted = _of_refund(cause, terms, charge.policy, calculator, refunded)
        self._tally_all(era, wanted)
        return refunded.faults + _faults(event, wanted)

    def _check_lone_refund(self, event: SettledEvent, era: Era, cause: Transaction) -> list[str]:
        """With its charge gone, any stored terms that have its policy may be the charge's."""
        own = event.as_transaction()
        amount, currency = cause.amount or own.amount, cause.currency or own.currency
        cause, ways = replace(cause, amount=amount, currency=currency), []
        for terms in self._eras.refundable_under(event):
            if calculator := terms.calculator_at(event.policy, currency, rate_of(own)):
                refunded = without_charge(calculator, event, cause.refund_of or "", units(amount))
                wanted = _of_refund(cause, terms, event.policy, calculator, refunded)
                ways.append((refunded.faults + _faults(event, wanted), wanted))
        if not ways:
            return [f"policy {shown(event.policy)} cannot refund it"]
        faults, wanted = min(ways, key=lambda way: len(way[0]))
        self._tally_all(era, wanted)
        return faults

    def _check_payment(self, event: SettledEvent, era: Era, cause: Transaction) -> list[str]:
        policy, faults = era.policy_for(cause), list[str]()
        applied = self._settle(APPLIED, era, policy, cause)
        calculator = applied.calculator if applied else era.calculator(policy, cause)
        if calculator and calculator.policy.lines and not cause.extras and event.invoice:
            result, faults = settle_without_lines(calculator, units(cause.amount), event.invoice)
            applied = _Settled(calculator, result, event.invoice)
        if applied is None:
            return [f"policy {shown(policy)} cannot settle it"]
        self._tally_all(era, _Wanted(cause, era, policy, applied, None))
        calculator, result, _ = applied
        if calculator.carries and not self._carries:
            settled = units(event.settled_amount)
            if calculator.could_carry_to(units(cause.amount), settled):
                result = result._replace(settled=settled)
        applied, split = applied._replace(result=result), None
        if calculator.policy.split:
            split = self._divide(event, era, policy, cause, applied, faults)
        if calculator.policy.refundable_days and self._balances:
            own = (
                era.number,
                policy,
                cause.currency,
                rate_of(cause) if calculator.policy.fx else None,
            )
            left = {part.party: units(part.amount) for part in split or ()}
            charge = Balance(*own, units(cause.amount), result.settled, left)
            self._balances.put(cause.account, cause.id, charge)
        return faults + _faults(event, _Wanted(cause, era, policy, applied, split))

    def _tally_all(self, era: Era, wanted: _Wanted) -> None:
        """A compared policy takes a refund as the plain amount that it asked for."""
        cause, applied = wanted.cause, wanted.applied
        self._tally(APPLIED, wanted.era, wanted.policy, applied, applied)
        for name in era.stored.terms.compare:
            is_blind = era.stored.versions[name][1].split and not (
                cause.extras and cause.extras.split
            )
            if not is_blind and (compared := self._settle(COMPARED, era, name, cause)):
                self._tally(COMPARED, era, name, compared, applied)

    def _settle(self, scope: str, era: Era, policy: str, cause: Transaction) -> _Settled | None:
        calculator = era.calculator(policy, cause)
        if calculator is None:
            return None
        if cause.account is None and (calculator.policy.carry or calculator.policy.refundable_days):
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


def _of_refund(
    cause: Transaction, era: Era, policy: str, calculator: Calculator, refunded: Refunded
) -> _Wanted:
    applied = _Settled(calculator, refunded.result)
    return _Wanted(cause, era, policy, applied, refunded.split, refunded.detail)


def _faults(event: SettledEvent, wanted: _Wanted) -> list[str]:
    cause, era, policy, (calculator, result, invoice), split, refund = wanted
    found_and_wanted: dict[str, tuple[object, object]] = {
        "id": (event.id, cause.id),
        "account": (event.account, cause.account),
        "amount": (_trimmed(event.amount), written(result.unrounded))
        if invoice
        else (_trimmed(event.amount), _trimmed(cause.amount))
        if refund
        else (event.amount, cause.amount),
        "currency": (event.currency, cause.currency),
        "metadata": (event.metadata, cause.metadata),
        "policy": (event.policy, policy),
        "policy_version": (event.policy_version, era.stored.versions[policy][0]),
        "settled_currency": (event.settled_currency, calculator.currency),
        **_amounts_found_and_wanted(event, calculator, result),
        "invoice": (event.invoice, invoice),
        "split": (event.split, split),
        "refund": (event.refund, refund),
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
