"""Which outcome a transaction gets when several could apply.

A record that is too large, cannot be read, is left out or is away from home never comes this far.
"""

from collections.abc import Callable
from enum import Enum, auto

from halfcent.errors import shown
from halfcent.policies.plan import Plan
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, changed_row
from halfcent.records.void import as_void
from halfcent.settlement.amount_checks import AmountChecks
from halfcent.settlement.batch import Outcome
from halfcent.settlement.void_lookup import not_remembered

# These faults lie in what came before the record, and not in the record.
_OF_EARLIER_EVENTS = (Code.UNKNOWN_CHARGE, Code.REFUND_EXCEEDS_CHARGE, Code.CHANGED_ROW)


class IdUse(Enum):
    """Whether a transaction's account and id have settled before."""

    NEW = auto()
    SAME_CONTENT = auto()
    OTHER_CONTENT = auto()


def outcome_of(
    transaction: Transaction,
    plan: Plan | Rejection | None,
    id_use: IdUse,
    check_size: Callable[[int], Rejection | None],
    amount_checks: AmountChecks | None,
) -> Outcome | Rejection:
    """The first case that applies wins. `check_size` is given the bytes that details add.

    A refund has no plan where its charge cannot be looked up.
    """
    # A cancellation uses its identity up, so that it may overtake what it cancels.
    if transaction.is_cancellation:
        has_settled = id_use is IdUse.OTHER_CONTENT
        return not_remembered(as_void(transaction)) if has_settled else Outcome.SKIPPED
    # 1. A repeat is a duplicate, even if today's terms would refuse it.
    if id_use is IdUse.SAME_CONTENT:
        return Outcome.DUPLICATE
    # 2. A fault of its own: a figure that was not read, no such policy or currency, or a field
    #    that its policy refuses.
    fault = transaction.refusal or (plan.refusal(transaction) if isinstance(plan, Plan) else plan)
    if fault and fault.code not in _OF_EARLIER_EVENTS:
        return fault
    # 3. Its settled event would not fit the topic.
    has_details = transaction.extras and not (fault or transaction.is_update)
    if (
        has_details
        and isinstance(plan, Plan)
        and (why := check_size(plan.added_bytes(transaction)))
    ):
        return why
    # 4. Its id is taken. This stands before the next two, as `replay` would pay those.
    if id_use is IdUse.OTHER_CONTENT:
        return _conflict(transaction)
    # 5. It changes a row that may have been paid.
    if transaction.is_update:
        return changed_row(transaction)
    # 6. It is a refund whose charge is unknown, or has too little left.
    if fault:
        return fault
    # 7. It would settle at more than Avro can hold, or too far from what its sender charged.
    if amount_checks and isinstance(plan, Plan):
        return amount_checks.refusal(transaction, plan) or Outcome.SETTLED
    return Outcome.SETTLED


def _conflict(transaction: Transaction) -> Rejection:
    return Rejection(
        Code.ID_CONFLICT,
        f"id: {shown(transaction.id)} was already used with another amount, currency, "
        "policy or details; give this transaction an id of its own",
    )
