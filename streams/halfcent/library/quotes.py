"""Settling one event that needs no state."""

import threading

from halfcent.clock import now_ms
from halfcent.decoding.registry.framing import Unframes
from halfcent.library.events import Event, EventHeaders, EventReader, written_event
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.plan import Plan
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.settings.adapter import Adapt
from halfcent.settlement.batch import Batch
from halfcent.settlement.books import empty_books
from halfcent.settlement.groups import Group
from halfcent.settlement.settle import check_times


class Quoter:
    """No quote leaves a trace for another, and any number of threads may ask at once."""

    def __init__(
        self, rulebook: Rulebook, schemas: Unframes | None = None, adapt: Adapt | None = None
    ) -> None:
        self._rulebook = rulebook
        self._reader = EventReader(rulebook, schemas, adapt)
        self._of_thread = threading.local()

    def quote(self, event: Event, headers: EventHeaders | None = None) -> bytes | None:
        """Give the settled event with an empty source, or None for a skip. Raises Rejected."""
        batch = self._reader.batch_of(event, headers, now := now_ms())
        return written_event(batch, self._settle(batch, now) if batch.outcomes[0] is None else [])

    def _settle(self, batch: Batch, now: int) -> list[Group]:
        (transaction,) = batch.transactions
        check_times(self._rulebook, [transaction], now)
        transaction.refusal = transaction.refusal or self._state_needed_by(transaction)
        # Building books takes as long as settling, so a thread keeps them while they are empty.
        books = getattr(self._of_thread, "books", None) or empty_books(self._rulebook)
        self._of_thread.books = None
        groups = books.settler.settle(batch, now)
        if not any(group.plan.remembers_ids for group in groups):
            self._of_thread.books = books
        return groups

    def _state_needed_by(self, transaction: Transaction) -> Rejection | None:
        if transaction.void_of:
            return _needs_state("void_of: a void depends on its original")
        if transaction.refund_of:
            return _needs_state("refund_of: a refund depends on its charge")
        (plan,) = self._rulebook.plans_of([transaction])
        if isinstance(plan, Plan) and plan.site.kind(Carry):
            return _needs_state(f"policy: {plan.name} carries from an account's earlier events")
        return None


def _needs_state(cause: str) -> Rejection:
    return Rejection(
        Code.NEEDS_STATE,
        f"{cause}, and a quote remembers nothing; publish the event, or use halfcent.Processor",
    )
