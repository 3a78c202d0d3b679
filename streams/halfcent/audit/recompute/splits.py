"""Splits, in the audit's own arithmetic."""

from collections.abc import Sequence

from halfcent.audit.recompute.arithmetic import (
    Calculator,
    NotApplicableError,
    apportion,
    units,
    written,
)
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.money.amounts import plain
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.split.kind import Split
from halfcent.policies.kinds.split.parties import SPLIT, Party
from halfcent.policies.kinds.split.plans import remainder_name
from halfcent.records.event import PartDetail


def recompute_split(kind: Split, inner: Recompute, case: Case) -> Worked:
    parties, event, calculator = SPLIT.of(case.cause), case.event, case.calculator
    if event is None and not parties:
        raise NotApplicableError
    worked = inner(case)
    if event is None:
        return worked
    total, paid = worked.result.settled, [units(part.amount) for part in event.split or ()]
    if not parties:
        case.faults += faults_without_weights(calculator, total, paid)
        parts = event.split
    elif calculator.policy.kind(Carry) and len(paid) == len(parties):
        parts = _divide_carried(case, total, parties, paid)
    else:
        weights = [units(plain(party.weight)) for party in parties]
        parts = _details(calculator, parties, shares_of(total, weights, unit_of(calculator)))
    return Worked(worked.result, {**worked.details, "split": parts})


def unit_of(calculator: Calculator) -> int:
    """An invoice is in minor units, which a finer increment need not divide."""
    if not calculator.policy.kind(Invoicing):
        return calculator.step
    minor = calculator.minor_unit()
    return minor if calculator.step < minor and minor % calculator.step else calculator.step


def shares_of(total: int, weights: Sequence[int], unit: int) -> list[int]:
    counts = apportion([total // unit * weight for weight in weights], sum(weights), total // unit)
    return [count * unit for count in counts]


def _divide_carried(
    case: Case, total: int, parties: Sequence[Party], paid: Sequence[int]
) -> list[PartDetail]:
    """The remainders move by what was `paid`, so that one wrong event does not condemn the next.

    Where they are not known, any parts will do that lie beside the shares and add up.
    """
    calculator, cause = case.calculator, case.cause
    weights, unit = [units(plain(party.weight)) for party in parties], unit_of(calculator)
    shares = shares_of(total, weights, 1)
    owed = [unit * (amount > share) for amount, share in zip(paid, shares, strict=True)]
    if totals := case.remembered.carries:
        account = case.scope, case.policy, case.version, cause.currency, cause.account or ""
        names = [remainder_name(*account, party.party) for party in parties]
        # Not by `total`, which is only a guess while the account's running total is being found.
        earned = shares if sum(paid) == total else shares_of(sum(paid), weights, 1)
        steps = (share - amount for share, amount in zip(earned, paid, strict=True))
        before = list(map(totals.advance, names, steps))
        owed = before if case.remembered.knows_remainders else owed
    counts = apportion(shares, unit, total // unit, owed)
    return _details(calculator, parties, [count * unit for count in counts])


def faults_without_weights(calculator: Calculator, total: int, paid: Sequence[int]) -> list[str]:
    is_whole = not any(amount % unit_of(calculator) for amount in paid)
    return (
        [] if is_whole and sum(paid) == total else ["split does not add up to the settled amount"]
    )


def _details(
    calculator: Calculator, parties: Sequence[Party], parts: Sequence[int]
) -> list[PartDetail]:
    pairs = zip(parties, parts, strict=True)
    return [PartDetail(party.party, written(part, calculator.decimals)) for party, part in pairs]
