"""Settling a batch of transactions. Every road that settles comes through here."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from halfcent.columns import pick, positions_by_value
from halfcent.money.amounts import EXACT
from halfcent.policies.calendar import refusal_of_time
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection, missing
from halfcent.records.transaction import Transaction
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.charge_lookup import ChargeLookup, independent_runs
from halfcent.settlement.groups import Group, charged_of
from halfcent.settlement.precedence import mismatch
from halfcent.settlement.review import Memory, Review, SizeCheck, always_fits
from halfcent.state.carries import Carries, UnchangingCarries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, charges: Charges, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._check_charged = None
        if (tolerance := rulebook.charged_tolerance) is not None:
            self._check_charged = partial(mismatch, tolerance, UnchangingCarries(carries))
        self._charges = charges
        self._charge_lookup = ChargeLookup(charges, ledger)
        self._stores = Stores(APPLIED, carries, charges)
        self._ledger = ledger

    def settle(
        self,
        batch: Batch,
        now_ms: int,
        check_size: SizeCheck = always_fits,
        repeats_old_event: Callable[[int], bool] | None = None,
    ) -> list[Group]:
        """Give every record of the batch an outcome.

        The groups must then go to `Books.tally`, and the batch to `Books.note_outcomes`.
        `repeats_old_event` tells if a record settled under a release that read less of it.
        """
        self._charges.now_ms = now_ms
        undecided, outcomes = batch.undecided(), batch.outcomes
        transactions = pick(batch.transactions, undecided)
        check_times(self._rulebook, transactions, now_ms)
        self.close_months(now_ms)
        review = Review(self._rulebook, batch, self._charge_lookup, check_size, self._check_charged)
        groups, plans = [], review.plans
        checks_charged = self._check_charged is not None
        for run in independent_runs(batch.transactions, undecided, plans, checks_charged):
            review.decide(run, self._memory, now_ms)
            for index in run if repeats_old_event else ():
                if (
                    isinstance(outcomes[index], Rejection)
                    and repeats_old_event
                    and repeats_old_event(index)
                ):
                    outcomes[index] = Outcome.DUPLICATE
            settling = batch.indexes_with(Outcome.SETTLED, run)
            groups += self._apply(batch, cast(list[Plan], plans), settling, now_ms)
        return groups

    def close_months(self, now_ms: int) -> bool:
        """Tells whether one has closed. None opens again, whatever becomes of the settings."""
        progress, day = self._ledger.progress, self._rulebook.calendar.first_open_day(now_ms)
        has_closed = day > progress.first_open_day
        progress.first_open_day = max(day, progress.first_open_day)
        return has_closed

    def _apply(
        self, batch: Batch, plans: Sequence[Plan], settling: Sequence[int], now_ms: int
    ) -> list[Group]:
        groups, in_order = [], pick(batch.transactions, settling)
        first_open_day = self._ledger.progress.first_open_day
        bookings = self._rulebook.calendar.bookings(in_order, now_ms, first_open_day)
        for plan, positions in positions_by_value(pick(plans, settling)).items():
            indexes, transactions = pick(settling, positions), pick(in_order, positions)
            amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
            rounded = plan.settle(transactions, amounts, self._stores)
            charged = charged_of(transactions)
            booked = pick(bookings, positions)
            groups.append(Group(plan, indexes, transactions, amounts, booked, charged, rounded))
        return groups


def check_times(rulebook: Rulebook, transactions: Sequence[Transaction], now_ms: int) -> None:
    """Give its refusal to each transaction whose time cannot be true, or is needed and unknown."""
    path = rulebook.terms.input.time or "time"
    for transaction in [t for t in transactions if t.states_time]:
        transaction.refusal = transaction.refusal or refusal_of_time(
            path, transaction.time_ms, now_ms
        )
    for transaction in transactions if rulebook.has_dated_rules else ():
        if transaction.time_ms < 0 and not (transaction.refusal or transaction.policy):
            remedy = "a rule is dated, so give the record a timestamp, or set time under [input]"
            transaction.refusal = missing(path, remedy)
