"""What refunds do to running totals, in the audit's own arithmetic."""

from collections.abc import Callable

from halfcent.audit.arithmetic import Calculator, divide, shares_of, units
from halfcent.audit.recompute.balances import RunningTotals
from halfcent.audit.recompute.case import Case, Worked
from halfcent.policies.kinds.carry import PARTY, Carry, carry_name, excess_name
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.plans import TRUSTED_DECIMALS, remainder_name
from halfcent.records.event import SettledEvent
from halfcent.state.tally import APPLIED

_TRUSTED_UNIT: int = units("1") // 10**TRUSTED_DECIMALS


def trusted(total: int) -> int:
    """Give a party's running total as it is rounded."""
    return divide(total, _TRUSTED_UNIT, "half_even")[0] * _TRUSTED_UNIT


def carries_by_party(calculator: Calculator) -> bool:
    carry = calculator.policy.kind(Carry)
    return bool(carry and carry.carry == PARTY)


def running_total_count(event: SettledEvent, calculator: Calculator) -> int:
    if not calculator.carries:
        return 0
    return len(event.split or ()) if carries_by_party(calculator) else 1


def worked_off(case: Case, name: str, amount: int, change: int, paid: int | None) -> int:
    """Give what an amount settles at. `change` is that of its rounded total, whose name it has."""
    totals, step = case.remembered.carries, case.calculator.step
    may_have_excess = case.remembered.has_voids or case.calculator.policy.kind(Refundable)
    if totals is None or paid is None or not may_have_excess:
        return change
    excess, move = totals.advance(excess_name(name), 0), 0
    if excess >= step and (amount < 0 or change >= step) and amount:
        move = -step
    elif excess <= -step and (amount > 0 or change <= -step) and amount:
        move = step
    totals.advance(excess_name(name), move if case.remembered.knows_remainders else paid - change)
    return change + move


def less_difference(
    parts: dict[str, int], difference: int, calculator: Calculator
) -> dict[str, int]:
    if not (parts and difference):
        return parts
    weights = list(map(abs, parts.values())) if any(parts.values()) else [1] * len(parts)
    shares = shares_of(difference, weights, units("1") // 10**calculator.decimals)
    return {party: part - own for (party, part), own in zip(parts.items(), shares, strict=True)}


def carry_refund(
    totals: RunningTotals,
    event: SettledEvent,
    calculator: Calculator,
    worked: Worked,
    trusts_event: bool,
) -> None:
    """With `trusts_event`, what was paid is taken from the event, and not from `worked`."""
    holder = APPLIED, event.policy, event.policy_version, event.currency, event.account or ""

    def take_back(name: str, exact: int, paid: int, as_rounded: Callable[[int], int]) -> None:
        before = totals.advance(name, exact)
        old, new = (calculator.settle(as_rounded(n)).settled for n in (before, before + exact))
        totals.advance(excess_name(name), paid - (new - old))

    if carries_by_party(calculator):
        parts = event.split if trusts_event else worked.details["split"]
        paid_to = {p.party: units(p.amount) for p in parts} if isinstance(parts, list) else {}
        for party, own in less_difference(paid_to, worked.difference, calculator).items():
            if worked.shares:
                take_back(remainder_name(*holder, party), worked.shares.get(party, 0), own, trusted)
    elif calculator.carries:
        paid = units(event.settled_amount) if trusts_event else worked.result.settled
        take_back(carry_name(*holder), worked.amount or 0, paid - worked.difference, int)
