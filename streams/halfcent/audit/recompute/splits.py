"""Splits, in the audit's own arithmetic."""

from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from halfcent.audit.arithmetic import (
    HUNDRED,
    Calculator,
    NotApplicableError,
    Result,
    apportion,
    divide,
    shares_of,
    units,
    units_of,
    written,
)
from halfcent.audit.recompute.carries import carries_by_party, trusted, worked_off
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.audit.recompute.converted import converted_of
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.split.kind import Split
from halfcent.policies.kinds.split.parties import SPLIT, Party
from halfcent.policies.kinds.split.plans import remainder_name
from halfcent.records.event import InvoiceDetail, PartDetail


def recompute_split(kind: Split, inner: Recompute, case: Case) -> Worked:
    parties, event, calculator = SPLIT.of(case.cause) or [], case.event, case.calculator
    if event is None and not parties:
        raise NotApplicableError
    carry = calculator.policy.kind(Carry)
    if any(party.of for party in parties) and not calculator.policy.kind(Invoicing):
        raise NotApplicableError
    if carries_by_party(calculator):
        return _carry_by_party(case, parties)
    has_fees = any(party.percent or party.fixed for party in parties)
    weights = [units_of(party.weight) for party in parties]
    if carry and has_fees:  # what is refused must not move the carry
        if not any(weights):
            raise NotApplicableError
        alone = calculator.settle(units(case.cause.amount)).settled
        _require_room(sum(_fees(calculator, parties, alone)), abs(alone), weights)
    worked = inner(case)
    total = worked.result.settled
    fees = (
        _signed_fees(case, parties, total, _net_of(worked, calculator))
        if has_fees
        else [0] * len(parties)
    )
    if has_fees and not carry:
        _require_room(abs(sum(fees)), abs(total), weights)
    if event is None:
        return worked
    paid, rest = [units(part.amount) for part in event.split or ()], total - sum(fees)
    if not parties:
        case.faults += faults_without_weights(calculator, total, paid)
        return replace(worked, details={**worked.details, "split": event.split})
    if carry and len(paid) == len(parties):
        # Not by `total`, which is only a guess while the account's running total is being found.
        taken = fees if sum(paid) == total else _signed_fees(case, parties, sum(paid))
        by_weight = [amount - fee for amount, fee in zip(paid, taken, strict=True)]
        parts = _divide_carried(case, rest, parties, by_weight)
    else:
        parts = shares_of(rest, weights, unit_of(calculator, [total])) if rest else [0] * len(fees)
    split = _details(calculator, parties, map(sum, zip(parts, fees, strict=True)))
    return replace(worked, details={**worked.details, "split": split})


def _net_of(worked: Worked, calculator: Calculator) -> int:
    if not isinstance(invoice := worked.details.get("invoice"), InvoiceDetail):
        return 0
    is_own = not calculator.converts
    return units(
        (invoice if is_own else converted_of(invoice, calculator, worked.result.settled)).net
    )


def by_giver(amounts: Mapping[str, int], parts: Sequence[PartDetail]) -> dict[str, int]:
    """Move each party's amount to the party that gives it back."""
    moved = dict.fromkeys(amounts, 0)
    for part in parts:
        giver = part.refunded_by or part.party
        moved[giver] = moved.get(giver, 0) + amounts[part.party]
    return moved


def unit_of(calculator: Calculator, amounts: Iterable[int]) -> int:
    """Give the unit in which these settled amounts are divided."""
    if calculator.converts or not calculator.policy.kind(Invoicing):
        is_off = any(amount % calculator.step for amount in amounts)  # as a shadow charge may be
        return units("1") // int(10**calculator.decimals) if is_off else calculator.step
    # An invoice is in minor units, which a finer increment need not divide.
    minor = calculator.minor_unit()
    unit = minor if calculator.step < minor and minor % calculator.step else calculator.step
    # It rounds what is due, so a prepayment or a withheld tax can take its total off the increment.
    is_off = any(amount % unit for amount in amounts)
    return units("1") // int(10**calculator.decimals) if is_off else unit


def faults_without_weights(calculator: Calculator, total: int, paid: Sequence[int]) -> list[str]:
    unit = unit_of(calculator, [total])
    is_whole = not any(amount % unit for amount in paid)
    return (
        [] if is_whole and sum(paid) == total else ["split does not add up to the settled amount"]
    )


def _exact_fees(parties: Sequence[Party], size: int, net: int = 0) -> list[int]:
    """These are over HUNDRED."""
    return [
        (net if party.of else size) * units_of(party.percent) + units_of(party.fixed) * HUNDRED
        for party in parties
    ]


def _fees(calculator: Calculator, parties: Sequence[Party], total: int, net: int = 0) -> list[int]:
    unit, exact = unit_of(calculator, [total]), _exact_fees(parties, abs(total), abs(net))
    return [divide(fee, HUNDRED * unit, calculator.mode)[0] * unit for fee in exact]


def _signed_fees(case: Case, parties: Sequence[Party], total: int, net: int = 0) -> list[int]:
    fees = _fees(case.calculator, parties, total, net)
    return [-fee for fee in fees] if (total or units(case.cause.amount)) < 0 else fees


def _require_room(fees: int, size: int, weights: Sequence[int]) -> None:
    if fees > size or (fees < size and not any(weights)):
        raise NotApplicableError


def _divide_carried(
    case: Case, total: int, parties: Sequence[Party], paid: Sequence[int]
) -> list[int]:
    """The remainders move by what was `paid`, so that one wrong event does not condemn the next.

    Where they are not known, any parts will do that lie beside the shares and add up.
    """
    weights, unit = [units_of(party.weight) for party in parties], case.calculator.step
    shares = shares_of(total, weights, 1)
    owed = [unit * (amount > share) for amount, share in zip(paid, shares, strict=True)]
    if totals := case.remembered.carries:
        earned = shares if sum(paid) == total else shares_of(sum(paid), weights, 1)
        steps = (share - amount for share, amount in zip(earned, paid, strict=True))
        before = list(map(totals.advance, _carry_names(case, parties), steps))
        owed = before if case.remembered.knows_remainders else owed
    return [count * unit for count in apportion(shares, unit, total // unit, owed)]


def _carry_by_party(case: Case, parties: Sequence[Party]) -> Worked:
    """Where the parties' totals are not known, any parts will do that some totals would give."""
    calculator, event, totals = case.calculator, case.event, case.remembered.carries
    if case.cause.account is None:
        raise NotApplicableError
    amount = units(case.cause.amount)
    paid = [units(part.amount) for part in event.split or ()] if event else []
    if event and not parties:
        if abs(sum(paid) - amount) > len(paid) * calculator.carry_slack:
            case.faults.append("no parties' totals could make it settle so")
        case.faults += faults_without_weights(calculator, sum(paid), paid)
        return Worked(Result(amount, sum(paid), False), {"split": event.split})
    shares, parts, has_tie = _exact_shares(parties, amount), [], False
    stated = paid if len(paid) == len(parties) else [None] * len(parties)
    for name, share, own in zip(_carry_names(case, parties), shares, stated, strict=True):
        before = totals.advance(name, share) if totals else 0
        old, new = (calculator.settle(trusted(total)) for total in (before, before + share))
        parts.append(worked_off(case, name, share, new.settled - old.settled, own))
        has_tie |= new.is_tie
    is_known = totals and case.remembered.knows_remainders
    if (
        not is_known
        and len(paid) == len(parts)
        and all(map(calculator.could_carry_to, shares, paid))
    ):
        parts = paid
    result = Result(amount, sum(parts), has_tie)
    by_party = {party.party: share for party, share in zip(parties, shares, strict=True)}
    return Worked(result, {"split": _details(calculator, parties, parts)}, shares=by_party)


def _exact_shares(parties: Sequence[Party], amount: int) -> list[int]:
    size, weights = abs(amount), [units_of(party.weight) for party in parties]
    fees, whole = _exact_fees(parties, size), sum(weights) or 1
    _require_room(sum(fees), size * HUNDRED, weights)
    rest = size * HUNDRED - sum(fees)
    exact = [fee * whole + rest * weight for fee, weight in zip(fees, weights, strict=True)]
    shares = apportion(exact, HUNDRED * whole, size)
    return [-share for share in shares] if amount < 0 else shares


def _carry_names(case: Case, parties: Sequence[Party]) -> list[str]:
    account = case.scope, case.policy, case.version, case.cause.currency, case.cause.account or ""
    return [remainder_name(*account, party.party) for party in parties]


def _details(
    calculator: Calculator, parties: Sequence[Party], parts: Iterable[int]
) -> list[PartDetail]:
    pairs = zip(parties, parts, strict=True)
    return [
        PartDetail(party.party, written(part, calculator.decimals), party.refunded_by)
        for party, part in pairs
    ]
