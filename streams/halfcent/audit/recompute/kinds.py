"""The audit's own version of each kind of policy. They wrap each other as the worker's plans do."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from msgspec.structs import replace

from halfcent.audit.arithmetic import NotApplicableError, units
from halfcent.audit.recompute.carries import worked_off
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.audit.recompute.invoices import recompute_invoice
from halfcent.audit.recompute.refunds import recompute_charge
from halfcent.audit.recompute.splits import recompute_split
from halfcent.policies.kind import Kind
from halfcent.policies.kinds.carry import Carry, carry_name
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.kind import Split
from halfcent.policies.policy import Policy

_AMOUNT_END = units("1" + "0" * 30)


def _round_plainly(case: Case) -> Worked:
    return Worked(case.calculator.settle(units(case.cause.amount)))


def _recompute_euro(kind: Euro, inner: Recompute, case: Case) -> Worked:
    return inner(case)  # the calculator converts


def _recompute_market_rate(kind: MarketRate, inner: Recompute, case: Case) -> Worked:
    worked, calculator = inner(case), case.calculator
    converted = worked.result  # the calculator converts a plain amount
    if worked.amount is not None:
        converted = calculator.settle(worked.result.settled)
        unrounded = calculator.unrounded(worked.amount)
        worked = replace(worked, result=replace(converted, unrounded=unrounded))
    if abs(converted.unrounded) >= _AMOUNT_END:
        raise NotApplicableError
    return worked


def _recompute_carry(kind: Carry, inner: Recompute, case: Case) -> Worked:
    cause, calculator, totals = case.cause, case.calculator, case.remembered.carries
    if cause.account is None:
        raise NotApplicableError
    if not calculator.carries:
        return inner(case)
    amount = units(cause.amount)
    paid = units(case.event.settled_amount) if case.event else None
    name = carry_name(case.scope, case.policy, case.version, cause.currency, cause.account)
    result = calculator.settle(amount, totals.advance(name, amount) if totals else 0)
    if totals:
        result.settled = worked_off(case, name, amount, result.settled, paid)
    elif paid is not None and calculator.could_carry_to(amount, paid):
        result.settled = paid
    return Worked(result)


RECOMPUTE: dict[type[Kind], Callable[[Any, Recompute, Case], Worked]] = {
    Carry: _recompute_carry,
    Euro: _recompute_euro,
    Invoicing: recompute_invoice,
    Split: recompute_split,
    MarketRate: _recompute_market_rate,
    Refundable: recompute_charge,
}
"""Each is given the kind's settings, the recomputation of the earlier stages, and the case."""


@cache
def recompute_under(policy: Policy) -> Recompute:
    recompute: Recompute = _round_plainly
    for kind in policy.kinds:
        recompute = partial(RECOMPUTE[type(kind)], kind, recompute)
    return recompute
