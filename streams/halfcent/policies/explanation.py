"""Saying how one transaction is decided, if need be from its settled event alone."""

from decimal import Decimal

from halfcent.policies.kinds.fx import FX, Rate
from halfcent.policies.kinds.refund.plans import ChargePlan
from halfcent.policies.plan import Explanation
from halfcent.policies.rulebook import Rulebook
from halfcent.records.event import SettledEvent
from halfcent.records.extras import REFUND_OF, Extras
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


def restated(event: SettledEvent) -> Transaction:
    """Give what an event tells of its input. Raises ArithmeticError if a rate is no number."""
    transaction = Transaction(
        event.id, event.amount, event.currency, event.account, event.policy, event.metadata
    )
    transaction.charged = event.charged
    rates = event.conversion.rates.items() if event.conversion else ()
    rate = next((Rate(pair, Decimal(figure)) for pair, figure in rates if "/" in pair), None)
    if event.refund:
        transaction.extras = Extras({FX.name: rate, REFUND_OF: event.refund.of}, (REFUND_OF,))
    elif rate:
        transaction.extras = Extras({FX.name: rate}, (FX.name,))
    return transaction
