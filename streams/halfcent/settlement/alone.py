"""Settling one transaction as if nothing had come before it."""

from decimal import Decimal

from halfcent.policies.plan import Plan, Rounded, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import Transaction
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.rows import Rows
from halfcent.state.stored import Progress
from halfcent.state.tally import APPLIED


def settle_alone(rulebook: Rulebook, transaction: Transaction) -> tuple[Plan, Rounded]:
    """Raises Rejection. A refund cannot be settled so."""
    if refusal := rulebook.refusal(transaction):
        raise refusal
    plan, rows = rulebook.plan_of(transaction), Rows(0, {})
    stores = Stores(APPLIED, Carries(rows), Charges(rows, Progress()))
    return plan, plan.settle([transaction], [Decimal(transaction.amount)], stores)
