"""Meeting transactions with the charges and refunds that are remembered."""

from collections.abc import Iterator, Sequence
from typing import cast

from halfcent.errors import shown
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.refund.charge import Charge, Refund
from halfcent.policies.kinds.refund.plans import ChargePlan, RefundPlan
from halfcent.policies.plan import Plan
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, have_extras
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.window import fingerprints


def independent_runs(
    transactions: Sequence[Transaction], indexes: Sequence[int], plans: Sequence[object]
) -> Iterator[Sequence[int]]:
    """Cut the indexes wherever judging a transaction needs an earlier one to have settled.

    That is so for a refund of a charge that the same run has made or refunded. Given `plans`, it
    is so too for a carried amount that is held against what its sender charged.
    """
    start = 0
    if plans or have_extras(transactions):
        touched: set[tuple[str | None, object]] = set()
        for position, index in enumerate(indexes):
            t, plan = transactions[index], plans[index] if plans else None
            carries = isinstance(plan, Plan) and plan.site.kind(Carry)
            needed = t.refund_of or (Carry if carries and t.charged else None)
            if needed and (t.account, needed) in touched:
                yield indexes[start:position]
                start, touched = position, set()
            touched.update([(t.account, t.id), (t.account, t.refund_of or (carries and Carry))])
    yield indexes[start:]


class ChargeLookup:
    def __init__(self, charges: Charges, ledger: Ledger) -> None:
        self._charges = charges
        self._ledger = ledger

    def is_same(self, transaction: Transaction) -> bool | None:
        """Tell a repeat from a conflict, also after the duplicate window. None is neither."""
        if not transaction.id:  # a row of a file that has no ids
            return None
        known = self._charges.get(transaction.account, transaction.id)
        return None if known is None else known.content == fingerprints([transaction])[1][0]

    def complete(self, refund: Transaction) -> tuple[Transaction, Plan]:
        """Fill in a refund from its charge, and give the charge's plan for it. Raises Rejection."""
        charge = self._charge_of(refund)
        target = charge.rate.other_than(charge.currency) if charge.rate else None
        charged = self._ledger.rulebook_of(charge.terms).plan(
            charge.policy, charge.currency, target
        )
        plan: RefundPlan = cast(ChargePlan, charged).refunds
        return plan.completed(refund, charge), plan

    def _charge_of(self, refund: Transaction) -> Charge:
        named = refund.refund_of or ""
        found = self._charges.get(refund.account, named)
        if isinstance(found, Refund):
            raise Rejection(
                Code.INVALID_FIELD,
                f"refund_of: {shown(named)} is itself a refund, of {shown(found.of)}; to take "
                "money again, publish a new charge",
            )
        if found is None or found.until_ms < self._charges.expired_before_ms:
            raise Rejection(
                Code.UNKNOWN_CHARGE,
                f"refund_of: account {shown(refund.account or '')} has no charge {shown(named)} "
                "that is still refundable; if it is yet to come, replay this once it has settled",
            )
        return found
