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
from halfcent.settlement.amount_checks import AmountChecks
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.window import fingerprints

_CARRIED, _REFUNDED = object(), object()


def independent_runs(
    transactions: Sequence[Transaction],
    indexes: Sequence[int],
    plans: Sequence[object],
    amount_checks: AmountChecks,
) -> Iterator[Sequence[int]]:
    """Cut the indexes wherever a transaction needs an earlier one to have settled.

    A run is judged as a whole, and then settles plan by plan. So a refund must not share one with
    its charge or that charge's other refunds. It moves its account's carry, so it must not share
    one with that account's carried amounts. Nor must a carried amount that is worked out on trial
    first. A void is a run of its own.
    """
    start = 0
    if amount_checks or have_extras(transactions):
        touched: set[tuple[str | None, object]] = set()
        for position, index in enumerate(indexes):
            t, plan = transactions[index], plans[index]
            if t.void_of or t.is_cancellation:
                yield from filter(None, (indexes[start:position], indexes[position : position + 1]))
                start, touched = position + 1, set()
                continue
            needs: list[object] = []
            touches: list[object] = [t.id]
            if charge := t.refund_of:
                needs, touches = [charge, _CARRIED], [t.id, charge, _REFUNDED]
            elif isinstance(plan, Plan) and plan.site.kind(Carry):
                needs = [_REFUNDED, _CARRIED] if amount_checks.apply_to(t, plan) else [_REFUNDED]
                touches.append(_CARRIED)
            if any((t.account, needed) in touched for needed in needs):
                yield indexes[start:position]
                start, touched = position, set()
            touched.update([(t.account, own) for own in touches])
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
        if known is None:
            return self._charges.is_cancelled(transaction.account, transaction.id) or None
        return known.content == fingerprints([transaction])[1][0]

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
            lacking = f"there is no charge {shown(named)} without an account"
            if refund.account:
                lacking = f"account {shown(refund.account)} has no charge {shown(named)}"
            raise Rejection(
                Code.UNKNOWN_CHARGE,
                f"refund_of: {lacking} that is still refundable; if it is yet to come, replay this "
                "once it has settled",
            )
        return found
