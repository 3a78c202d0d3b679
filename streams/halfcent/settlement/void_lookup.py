"""Finding the event that a void takes back, and the plan that it settled under."""

from contextlib import suppress
from decimal import Decimal

from halfcent.errors import shown
from halfcent.policies.kinds.refund.charge import Charge, Refund, kept_event
from halfcent.policies.kinds.refund.void import Voided, VoidPlan
from halfcent.policies.plan import Plan
from halfcent.records.event import SettledEvent
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.records.void import as_void, original_of
from halfcent.state.charges import Charges, mark_of
from halfcent.state.ledger import Ledger


class VoidLookup:
    def __init__(self, charges: Charges, ledger: Ledger) -> None:
        self._charges = charges
        self._ledger = ledger
        self._plans: dict[Plan, VoidPlan] = {}

    def void_for(self, cancellation: Transaction) -> Transaction | None:
        """Give the void that a cancellation comes to, if what it cancels is remembered."""
        account, identifier = cancellation.account, cancellation.id
        if self._charges.get(account, identifier) or self._charges.voids_of(account, identifier):
            return as_void(cancellation)
        return None

    def note_cancelled(self, cancellation: Transaction) -> None:
        """Under a refundable policy, its document is then a duplicate however late it comes."""
        self._charges.note_cancelled(cancellation.account, cancellation.id)

    def complete(self, void: Transaction, is_cancellation: bool) -> tuple[Transaction, Plan] | None:
        """Fill in a void, and give its plan. None if its event is voided. Raises Rejection."""
        identifier = void.void_of or ""
        entry = self._charges.get(void.account, identifier)
        voids = self._charges.voids_of(void.account, identifier)
        kept = kept_event(entry) if entry else None
        if (event := original_of(void) or kept) is None:
            if void.id in voids.values() or (is_cancellation and voids):
                return None
            raise not_remembered(void)
        if mark_of(event) in voids:
            return None
        if kept and mark_of(kept) == mark_of(event):
            event = kept
        elif kept or not _may_be_of(entry, event):  # its id has settled again since
            entry = None
        refund = entry if isinstance(entry, Refund) else None
        charge = self._charges.get(void.account, refund.of) if refund else entry
        if not isinstance(charge, Charge) or (refund and not refund.is_of(charge)):
            charge = None
        plan = self._plan_of(event)
        return plan.completed(void, Voided(event, charge, refund)), plan

    def _plan_of(self, event: SettledEvent) -> VoidPlan:
        currency, decimals = event.settled_currency, len(event.settled_amount.partition(".")[2])
        for number in reversed(range(self._ledger.progress.terms_count)):
            with suppress(Rejection):
                plan = self._ledger.rulebook_of(number).plan(event.policy, event.currency, currency)
                step = plan.step
                if (plan.version, step.currency, step.decimals) == (
                    event.policy_version,
                    currency,
                    decimals,
                ):
                    return self._plans.setdefault(plan, VoidPlan(plan))
        raise Rejection(
            Code.UNKNOWN_POLICY,
            f"void_of: this app never had the policy {shown(event.policy)} under which "
            f"{shown(event.id)} settled; void it in the app that settled it",
        )


def not_remembered(void: Transaction) -> Rejection:
    whose = f"of account {shown(void.account)}" if void.account else "without an account"
    return Rejection(
        Code.UNKNOWN_CHARGE,
        f"void_of: no event {shown(void.void_of or '')} {whose} is remembered, as only refundable "
        "ones are; use `halfcent void`, which finds any. If it is yet to come, replay this later",
    )


def _may_be_of(entry: Charge | Refund | None, event: SettledEvent) -> bool:
    """Releases before 0.4 did not keep the event with a charge or a refund."""
    if isinstance(entry, Charge):
        return not event.refund and entry.settled == Decimal(event.settled_amount)
    return bool(entry and event.refund and entry.of == event.refund.of)
