"""Putting a policy's plan together from the kinds that it asks for."""

from halfcent.policies.carry import CarryPlan
from halfcent.policies.euro import EuroPlan
from halfcent.policies.plain import PlainPlan
from halfcent.policies.plan import Plan
from halfcent.policies.policy import Policy
from halfcent.policies.step import Decimals, Step, require_currency


def plan_for(name: str, policy: Policy, currency: str, decimals: Decimals) -> Plan:
    """Raises Rejection where the policy cannot apply to the currency."""
    require_currency("currency", currency, decimals)
    plain: PlainPlan
    if policy.convert_to and policy.convert_to != currency:
        plain = EuroPlan(name, policy, currency, policy.convert_to, decimals)
    else:
        plain = PlainPlan(name, policy, currency, Step(policy, currency, decimals))
    return CarryPlan(plain) if policy.carry else plain
