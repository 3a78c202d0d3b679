"""Putting a policy's plan together from the kinds that it asks for."""

from halfcent.policies.carry import CarryPlan
from halfcent.policies.euro import EuroPlan
from halfcent.policies.fx import FxPlan
from halfcent.policies.invoice import InvoicePlan
from halfcent.policies.plain import PlainPlan
from halfcent.policies.plan import Plan
from halfcent.policies.policy import Policy
from halfcent.policies.refund import ChargePlan
from halfcent.policies.split import SplitPlan
from halfcent.policies.step import Decimals, Step, require_currency
from halfcent.records.rejection import lacking


def plan_for(
    name: str, policy: Policy, currency: str, target: str | None, decimals: Decimals
) -> Plan:
    """`target` is where an event's own rate leads. Raises Rejection where there can be no plan."""
    require_currency("currency", currency, decimals)
    plan: Plan
    if policy.lines:
        plan = InvoicePlan(name, policy, currency, Step(policy, currency, decimals))
    elif policy.fx:
        if target is None:
            raise lacking("fx", name)
        require_currency("fx.pair", target, decimals)
        plan = FxPlan(name, policy, currency, Step(policy, target, decimals))
    else:
        plan = _of_one_amount(name, policy, currency, decimals)
    if policy.split:
        plan = SplitPlan(plan)
    return ChargePlan(plan) if policy.refundable_days else plan


def _of_one_amount(name: str, policy: Policy, currency: str, decimals: Decimals) -> Plan:
    plain: PlainPlan
    if policy.convert_to and policy.convert_to != currency:
        plain = EuroPlan(name, policy, currency, policy.convert_to, decimals)
    else:
        plain = PlainPlan(name, policy, currency, Step(policy, currency, decimals))
    return CarryPlan(plain) if policy.carry else plain
