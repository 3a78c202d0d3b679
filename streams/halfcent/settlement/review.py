"""Finding each transaction's plan, or why it cannot settle, before anything is changed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from halfcent.columns import distinct, positions_in, translated
from halfcent.policies.plan import Plan
from halfcent.policies.rulebook import Choice, Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction, changed_row
from halfcent.settlement.recall import Recall


class Review(NamedTuple):
    """What stands in the way of each transaction, and the plans of the others."""

    transactions: list[Transaction]
    plans: list[Plan | None]
    """None where a refusal says why there is none."""
    refusals: dict[int, Rejection]
    repeats: dict[int, bool]
    refunds: list[int]


SizeCheck = Callable[[int, int], Rejection | None]
"""Given a position and the bytes that details add, tells if the event would not fit its topic."""


class Reviewer:
    def __init__(self, rulebook: Rulebook, recall: Recall) -> None:
        self._rulebook = rulebook
        self._recall = recall

    def review(self, transactions: Sequence[Transaction], check_size: SizeCheck) -> Review:
        found = Review(list(transactions), [], {}, {}, [])
        chosen: list[Choice | Plan | None] = list(self._rulebook.choices(transactions))
        for position in [p for p, t in enumerate(transactions) if t.extras or t.is_update]:
            try:
                chosen[position] = self._review_one(found, position, check_size) or chosen[position]
            except Rejection as rejection:
                found.refusals[position] = rejection.detached()
                if transactions[position].refund_of:
                    chosen[position] = None
        plans: dict[Choice | Plan | None, Plan | None] = {}
        refusals: dict[Choice | Plan | None, Rejection] = {}
        for choice in distinct(chosen):
            try:
                plans[choice] = self._plan_of(choice)
            except Rejection as rejection:
                plans[choice], refusals[choice] = None, rejection.detached()
        found.plans.extend(translated(chosen, plans))
        doubtful = {p for p in plans.values() if not p or p.can_refuse or p.policy.refundable_days}
        for position in positions_in(found.plans, doubtful):
            transaction, plan = transactions[position], found.plans[position]
            if not plan and (refusal := refusals.get(chosen[position])):
                found.refusals[position] = refusal
                continue
            is_recalled = not plan or plan.policy.refundable_days
            if is_recalled and (is_same := self._recall.is_same(transaction)) is not None:
                found.repeats[position] = is_same
            if plan and plan.can_refuse and (refusal := plan.refusal(transaction)):
                found.refusals[position] = refusal
        return found

    def _plan_of(self, choice: Choice | Plan | None) -> Plan | None:
        return self._rulebook.plan(*choice) if isinstance(choice, tuple) else choice

    def _review_one(self, found: Review, position: int, check_size: SizeCheck) -> Plan | None:
        """Raises Rejection. Gives the plan of a refund, which is its charge's to choose."""
        transaction, plan = found.transactions[position], None
        if transaction.is_update:
            raise changed_row(transaction)
        if transaction.refund_of:
            found.refunds.append(position)
            policy = self._rulebook.policy_of(transaction)[0]
            found.transactions[position], plan, added = self._recall.complete(transaction, policy)
        else:
            added = self._rulebook.added_bytes(transaction)
        if too_large := check_size(position, added):
            raise too_large
        return plan
