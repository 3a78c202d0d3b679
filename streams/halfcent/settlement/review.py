"""Finding each transaction's plan, or why it cannot settle, before anything is changed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from halfcent.columns import positions_by_value
from halfcent.policies.plan import Plan
from halfcent.policies.rulebook import Choice, Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction, changed_row
from halfcent.settlement.recall import Recall


class Review(NamedTuple):
    """What stands in the way of each transaction, and the plans of the others."""

    transactions: list[Transaction]
    plans: dict[Plan, Sequence[int]]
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
        found = Review(list(transactions), {}, {}, {}, [])
        chosen: list[Choice | Plan | None] = list(self._rulebook.choices(transactions))
        for position in [p for p, t in enumerate(transactions) if t.extras or t.is_update]:
            try:
                chosen[position] = self._review_one(found, position, check_size) or chosen[position]
            except Rejection as rejection:
                found.refusals[position] = rejection.detached()
                if transactions[position].refund_of:
                    chosen[position] = None
        for choice, positions in positions_by_value(chosen).items():
            try:
                plan = self._rulebook.plan(*choice) if isinstance(choice, tuple) else choice
            except Rejection as rejection:
                found.refusals.update(dict.fromkeys(positions, rejection.detached()))
                continue
            if plan is None or plan.policy.refundable_days:
                known = ((p, self._recall.is_same(transactions[p])) for p in positions)
                found.repeats.update((p, is_same) for p, is_same in known if is_same is not None)
            if plan is None:
                continue
            for position in positions if plan.can_refuse else ():
                if refusal := plan.refusal(transactions[position]):
                    found.refusals[position] = refusal
            # The default policy may also have been asked for by name, and a carry needs both
            # kinds of transaction in one group, in their order.
            others = found.plans.get(plan)
            found.plans[plan] = sorted([*others, *positions]) if others else positions
        return found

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
