"""Refunds, in the audit's own arithmetic."""

from typing import NamedTuple, cast

from msgspec import Struct

from halfcent.audit.reading.terms import rate_of
from halfcent.audit.recompute.arithmetic import (
    Calculator,
    NotApplicableError,
    Result,
    units,
    written,
)
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.audit.recompute.splits import faults_without_weights, shares_of
from halfcent.errors import shown
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.kind import Split
from halfcent.records.event import PartDetail, RefundDetail, SettledEvent


class Balance(Struct):
    """A charge, and what has been asked back. Amounts are as `units` counts them."""

    terms_number: int
    policy: str
    currency: str
    rate: tuple[str, str] | None
    amount: int
    settled: int
    left: dict[str, int]
    """By party, if it was split."""
    asked: int = 0


class Refunded(NamedTuple):
    """What the event of a refund should state."""

    result: Result
    detail: RefundDetail
    split: list[PartDetail] | None
    faults: list[str]


def recompute_charge(kind: Refundable, inner: Recompute, case: Case) -> Worked:
    cause, balances = case.cause, case.remembered.balances
    if cause.account is None:
        raise NotApplicableError
    worked = inner(case)
    if case.event and balances:
        parts = cast(list[PartDetail], worked.details.get("split") or [])
        charge = Balance(
            case.terms_number,
            case.policy,
            cause.currency,
            rate_of(cause) if case.calculator.policy.kind(MarketRate) else None,
            units(cause.amount),
            worked.result.settled,
            {part.party: units(part.amount) for part in parts},
        )
        balances.put(cause.account, cause.id, charge)
    return worked


def refunded_so_far(calculator: Calculator, charge: Balance) -> tuple[int, bool]:
    """Give the size of all that its refunds have settled at, and whether that met a tie."""
    if charge.asked and charge.asked >= charge.amount:
        return charge.settled, False
    _, rounded, is_tie = calculator.settle(charge.asked)
    return min(rounded, charge.settled), is_tie


def take_refund(calculator: Calculator, charge: Balance, of: str, amount: int) -> Refunded:
    """Moves the charge's balance. Raises NotApplicableError."""
    faults = ["a refund must be negative"] * (amount >= 0)
    limit = charge.amount if charge.rate else max(charge.amount, charge.settled)
    if charge.asked < 0 or charge.asked - amount > limit:
        faults.append(f"its refunds ask for more than the {written(limit)} of charge {shown(of)}")
    before = refunded_so_far(calculator, charge)[0]
    charge.asked -= amount
    after, is_tie = refunded_so_far(calculator, charge)
    change, decimals, split = before - after, calculator.decimals, None
    if left := charge.left:
        parts = shares_of(change, [*left.values()], calculator.step) if change else [0] * len(left)
        split = []
        for party, part in zip(left, parts, strict=True):
            left[party] += part
            split.append(PartDetail(party, written(part, decimals)))
    detail = RefundDetail(of, written(after, decimals), written(charge.settled - after, decimals))
    return Refunded(Result(calculator.unrounded(amount), change, is_tie), detail, split, faults)


def without_charge(calculator: Calculator, event: SettledEvent, of: str, amount: int) -> Refunded:
    """Take the event's word where any charge could have led to it. Its tie is not known."""
    stated = event.refund or RefundDetail(of, "0", "0")
    settled, refunded, remaining = map(
        units, (event.settled_amount, stated.refunded, stated.remaining)
    )
    unrounded, faults = calculator.unrounded(amount), []
    # What is refunded is off by a rounding at the most, both before and after.
    is_near = abs(settled - unrounded) <= 2 * calculator.slack
    is_whole = not any(figure % calculator.step for figure in (settled, refunded, remaining))
    if not (is_near and is_whole and amount < 0 and -refunded <= settled <= 0 <= remaining):
        faults.append("no charge could be refunded so")
    split = event.split if calculator.policy.kind(Split) else None
    if calculator.policy.kind(Split):
        paid = [units(part.amount) for part in split or ()]
        faults += faults_without_weights(calculator, settled, paid)
        faults += ["split pays a party in a refund"] * any(part > 0 for part in paid)
    detail = RefundDetail(of, *(written(n, calculator.decimals) for n in (refunded, remaining)))
    return Refunded(Result(unrounded, settled, False), detail, split, faults)
