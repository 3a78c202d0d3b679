"""Saying how one transaction is decided."""

from halfcent.policies.kinds.refund.plans import ChargePlan
from halfcent.policies.plan import Explanation
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import Transaction


def explain(rulebook: Rulebook, transaction: Transaction, drift: str, asker: str) -> Explanation:
    """`asker` is what names a transaction's own policy. Raises Rejection."""
    plan, rule = rulebook.plan_of(transaction), rulebook.rule_for(transaction)
    chosen_by = asker if transaction.policy else "default_policy"
    if rule is not None:
        chosen_by = f"a rule, rules[{rule}]"
    if transaction.refund_of and isinstance(plan, ChargePlan):
        plan, chosen_by = plan.refunds, "its charge"
    return [
        ("policy", f"{plan.name} ({plan.version}), chosen by {chosen_by}"),
        ("amount", f"{transaction.amount} {plan.currency}"),
        *plan.explain(transaction),
        ("drift", drift),
    ]
