"""Voids, in the audit's own arithmetic."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from halfcent.audit.arithmetic import Calculator, Result, shares_of, units, written
from halfcent.audit.recompute.balances import Balance, Balances, Taken
from halfcent.audit.recompute.carries import carries_by_party
from halfcent.audit.recompute.case import Worked
from halfcent.audit.recompute.differences import differences_from
from halfcent.audit.recompute.invoiced import bounded_figures, bounds_of
from halfcent.audit.recompute.originals import Originals
from halfcent.errors import shown
from halfcent.records.event import RefundDetail, SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.records.void import as_void, original_of, reason_of

_NO_AMOUNTS = {
    *("id", "account", "currency", "settled_currency", "policy", "policy_version", "source"),
    *("time", "booked_on", "void_of", "reason", "of"),
    *("party", "refunded_by", "category", "rate", "name"),
}


def negative_of(value: Any, name: str = "") -> Any:
    """Any text of an event is taken for an amount, unless it is known to be none."""
    if isinstance(value, Struct):
        return replace(
            value, **{n: negative_of(getattr(value, n), n) for n in value.__struct_fields__}
        )
    if isinstance(value, list):
        return list(map(negative_of, value))
    if isinstance(value, str) and name not in _NO_AMOUNTS:
        return written(-units(value), len(value.partition(".")[2]))
    return -value if type(value) is int else value


def faults_by_original(
    void: SettledEvent, cause: Transaction | None, originals: Originals | None, has_all: bool
) -> tuple[list[str], bool]:
    """Also tells whether its original was found. With `has_all`, that cannot have expired."""
    cause = as_void(cause) if cause and cause.is_cancellation else cause
    named, sent = void.void_of or "", original_of(cause) if cause else None
    events = originals.of(void.account, named) if originals else []
    events = [own for own in events if not own.void_of and (sent or own).source == own.source]
    # An id may have settled more than once, and only a void that brings its original says which.
    ways = [(_faults_as_negative(void, cause, own, sent), own) for own in events]
    if originals and originals.take_one([own.source for faults, own in ways if not faults]):
        return [], True
    if ways and (has_all or sent or cause):
        return min((faults for faults, _ in ways), key=len) or ["it is the second void"], True
    if has_all:
        return [f"there is no event {shown(named)} that it could void"], True
    own_word = replace(negative_of(void), id=named)
    return _faults_as_negative(void, cause, sent or own_word, sent), False


def _faults_as_negative(
    void: SettledEvent, cause: Transaction | None, original: SettledEvent, sent: SettledEvent | None
) -> list[str]:
    expected = replace(negative_of(original), source=void.source, late=void.late, time=void.time)
    expected.id, expected.void_of, expected.reason = void.id, original.id, void.reason
    if cause:
        expected.id, expected.account, expected.reason = cause.id, cause.account, reason_of(cause)
        expected.void_of = cause.void_of
    if void.late:
        expected.booked_on = void.booked_on
    if void.refund and expected.refund:  # its figures are held against the charge
        expected.refund.refunded = void.refund.refunded
        expected.refund.remaining = void.refund.remaining
    if sent and sent.metadata == void.metadata:  # an erasure may have taken some
        expected.metadata = void.metadata
    return differences_from(void, expected)


def worked_void(void: SettledEvent, calculator: Calculator) -> Worked:
    """Give its figures for the totals and the carries. They have been held against its original."""
    amount, settled = units(void.amount), units(void.settled_amount)
    worked = Worked(
        Result(settled - units(void.drift), settled, False), {"split": void.split}, amount
    )
    worked.difference = units((void.refund and void.refund.difference) or "0")
    if carries_by_party(calculator):
        paid = {part.party: units(part.amount) for part in void.split or ()}
        weights = [abs(part) or int(not any(paid.values())) for part in paid.values()]
        drifts = shares_of(amount - sum(paid.values()), weights, 1)
        worked.shares = {p: part + own for (p, part), own in zip(paid.items(), drifts, strict=True)}
    return worked


def void_charge(void: SettledEvent, balances: Balances) -> list[str]:
    identifier = void.void_of or ""
    if (charge := balances.get(void.account, identifier)) is None or not _is_of(charge, void):
        return []
    charge.is_voided = True
    balances.put(void.account, identifier, charge)
    has_refunds = charge.refunded and balances.has_stored(void.account, identifier)
    return [f"{shown(identifier)} has refunds that are not voided"] if has_refunds else []


def void_refund(
    void: SettledEvent, stated: RefundDetail, balances: Balances, worked: Worked
) -> list[RefundDetail]:
    """Give its charge back what the refund took. Gives what the void may then say is left."""
    taken = balances.taken_by(void.account, void.void_of or "")
    if (charge := balances.get(void.account, stated.of)) is None:
        return [stated]
    _reopen(charge, void, taken, worked.shares or {})
    charge.follow_old_system(void)
    if charge.refunded is None:
        charge.refunded = units(stated.refunded)
    else:
        charge.refunded -= units(void.settled_amount)
    balances.put(void.account, stated.of, charge)
    decimals = len(void.settled_amount.partition(".")[2])
    refunded, remaining = (
        written(n, decimals) for n in (charge.refunded, max(charge.settled - charge.refunded, 0))
    )
    # Once a charge has expired, the worker can only go by what the refund said.
    has_expired = not balances.has_stored(void.account, stated.of)
    return [replace(stated, refunded=refunded, remaining=remaining), *[stated] * has_expired]


def _is_of(charge: Balance, void: SettledEvent) -> bool:
    """A later event may have used its id again."""
    return charge.settled - charge.difference == -units(void.settled_amount)


def _reopen(charge: Balance, void: SettledEvent, taken: Taken, shares: dict[str, int]) -> None:
    charge.voided_refunds += 1
    if charge.invoice and taken.figures is None:
        charge.bounds, charge.invoice = bounds_of(charge.invoice), None
    if invoice := charge.invoice:
        for position, amount in (taken.figures or {}).items():
            invoice.figures[position].left += amount
        for row, (quantity, amount) in taken.lines.items():
            invoice.lines[row].credited -= quantity
            invoice.lines[row].credited_amount -= amount
        invoice.exact_left, invoice.bases = invoice.exact_left + units(void.amount), None
        charge.asked -= taken.asked
    elif (bounds := charge.bounds) is not None:
        for name, change in bounded_figures(void.invoice).items() if void.invoice else ():
            if name in bounds:
                bounds[name] = bounds[name][0], bounds[name][1] + change
    else:
        charge.asked -= units(void.amount)
    for part in void.split or ():
        charge.left[part.party] = charge.left.get(part.party, 0) + units(part.amount)
        charge.totals[part.party] = max(charge.totals.get(part.party, 0), charge.left[part.party])
    for party, (total, left) in (charge.shares or {}).items():
        charge.shares = (charge.shares or {}) | {party: (total, left + shares.get(party, 0))}
