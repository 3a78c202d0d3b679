"""Settling one event that needs no state."""

from decimal import Decimal
from functools import partial
from typing import cast

from halfcent.clock import now_ms
from halfcent.decoding.registry.framing import Unframes
from halfcent.library.events import Event, EventHeaders, EventReader, written_event
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.refund.charge import Charge, Refund
from halfcent.policies.plan import APPLIED, NO_CARRIES, Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.batch import Outcome
from halfcent.settlement.groups import Group, charged_of
from halfcent.settlement.precedence import IdUse, mismatch, outcome_of
from halfcent.settlement.settle import check_times


class _NoCharges:
    terms = 0

    def get(self, account: str | None, identifier: str, /) -> None:
        return None

    def update(self, account: str | None, identifier: str, charge: Charge, /) -> None:
        pass

    def add(self, transaction: Transaction, entry: Charge | Refund, days: int, /) -> None:
        pass


_NO_STATE = Stores(APPLIED, NO_CARRIES, _NoCharges())


class Quoter:
    """It stores nothing, so any number of threads may use one."""

    def __init__(self, rulebook: Rulebook, schemas: Unframes | None = None) -> None:
        self._rulebook = rulebook
        self.reader = EventReader(rulebook, schemas)
        self._check_charged = partial(mismatch, rulebook.charged_tolerance, NO_CARRIES)

    def quote(self, event: Event, headers: EventHeaders | None = None) -> bytes | None:
        """Give the settled event with an empty source, or None for a skip. Raises Rejected."""
        now, calendar = now_ms(), self._rulebook.calendar
        batch, groups = self.reader.batch_of(event, headers, now), []
        if batch.outcomes[0] is None:
            transactions = batch.transactions
            check_times(self._rulebook, transactions, now)
            plan = self._plan_of(transactions[0])
            batch.outcomes[0] = outcome = outcome_of(
                transactions[0], plan, IdUse.NEW, lambda added_bytes: None, self._check_charged
            )
            if outcome is Outcome.SETTLED:
                amounts, plan = [Decimal(transactions[0].amount)], cast(Plan, plan)
                rounded, charged = (
                    plan.settle(transactions, amounts, _NO_STATE),
                    charged_of(transactions),
                )
                bookings = calendar.bookings(transactions, now, calendar.first_open_day(now))
                groups.append(Group(plan, [0], transactions, amounts, bookings, charged, rounded))
        return written_event(batch, groups)

    def _plan_of(self, transaction: Transaction) -> Plan | Rejection:
        if transaction.refund_of:
            return _needs_state("refund_of: a refund depends on its charge")
        try:
            plan = self._rulebook.plan_of(transaction)
        except Rejection as rejection:
            return rejection.detached()
        if plan.site.kind(Carry):
            return _needs_state(f"policy: {plan.name} carries from an account's earlier events")
        return plan


def _needs_state(cause: str) -> Rejection:
    return Rejection(
        Code.NEEDS_STATE,
        f"{cause}, and a quote remembers nothing; publish the event, or use halfcent.Processor",
    )
