"""Settling a batch of transactions. Every road that settles comes through here."""

from collections.abc import Callable, Sequence
from typing import cast

from halfcent.columns import pick, positions_by_value
from halfcent.money.amounts import EXACT
from halfcent.policies.calendar import refusal_of_time
from halfcent.policies.kinds.refund.void import VoidPlan
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection, missing
from halfcent.records.transaction import Transaction
from halfcent.settlement.amount_checks import AmountChecks
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.charge_lookup import ChargeLookup, independent_runs
from halfcent.settlement.events import encode_events
from halfcent.settlement.groups import Group, charged_of
from halfcent.settlement.review import Memory, Review, SizeCheck, always_fits
from halfcent.settlement.void_lookup import VoidLookup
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
        self._amount_checks = AmountChecks(rulebook, UnchangingCarries(carries))
        self._charges = charges
        self._charge_lookup = ChargeLookup(charges, ledger)
        self._void_lookup = VoidLookup(charges, ledger)
        self._stores = Stores(
            APPLIED, carries, charges, live_from_ms=rulebook.calendar.live_from_ms
        )
        self._ledger = ledger

    def settle(
        self,
        batch: Batch,
        now_ms: int,
        check_size: SizeCheck = always_fits,
        repeats_old_event: Callable[[int], bool] | None = None,
        source_of: Callable[[int], str] = lambda index: "",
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
        review = Review(
            self._rulebook,
            batch,
            self._charge_lookup,
            check_size,
            self._amount_checks,
            self._void_lookup,
        )
        groups, plans = [], review.plans
        for run in independent_runs(batch.transactions, undecided, plans, self._amount_checks):
            review.decide(run, self._memory, now_ms)
            for index in run if repeats_old_event else ():
                if (
                    isinstance(outcomes[index], Rejection)
                    and repeats_old_event
                    and repeats_old_event(index)
                ):
                    outcomes[index] = Outcome.DUPLICATE
            settling = batch.indexes_with(Outcome.SETTLED, run)
            for group in self._apply(batch, cast(list[Plan], plans), settling, now_ms):
                groups.append(self._kept(group, source_of) if group.plan.remembers_ids else group)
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
        calendar = self._rulebook.calendar
        if settling and isinstance(first := plans[settling[0]], VoidPlan):
            original = first.original(in_order[0])
            bookings = [calendar.booking_of_void(in_order[0], original, now_ms, first_open_day)]
        else:
            bookings = calendar.bookings(in_order, now_ms, first_open_day)
            self._note_times(in_order, now_ms)
        if self._ledger.progress.has_voids:
            self._stores = self._stores._replace(takes_refunds=True)
        for plan, positions in positions_by_value(pick(plans, settling)).items():
            indexes, transactions = pick(settling, positions), pick(in_order, positions)
            amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
            rounded = plan.settle(transactions, amounts, self._stores)
            charged = charged_of(transactions)
            booked = pick(bookings, positions)
            groups.append(Group(plan, indexes, transactions, amounts, booked, charged, rounded))
        return groups

    def _kept(self, group: Group, source_of: Callable[[int], str]) -> Group:
        """Remember the events with their charges and refunds, so that a void can find them."""
        written = list(encode_events([group], list(map(source_of, group.indexes))))
        for transaction, event in zip(group.transactions, written, strict=True):
            self._charges.keep_event(transaction, event)
        return group._replace(written=written)

    def _note_times(self, transactions: Sequence[Transaction], now_ms: int) -> None:
        """`live_from` must never be moved past them."""
        progress, live_from_ms = self._ledger.progress, self._rulebook.calendar.live_from_ms
        live = times = [t.time_ms for t in transactions]
        if min(times, default=live_from_ms) < live_from_ms:
            live = [at for at in times if at >= live_from_ms]
            shadow_ms = max(at for at in times if at < live_from_ms)
            progress.last_shadow_ms = max(shadow_ms, progress.last_shadow_ms or shadow_ms)
        if live:
            live_ms = first if (first := min(live)) >= 0 else now_ms
            progress.first_live_ms = min(live_ms, progress.first_live_ms or live_ms)


def check_times(rulebook: Rulebook, transactions: Sequence[Transaction], now_ms: int) -> None:
    """Give its refusal to each transaction whose time cannot be true, or is needed and unknown."""
    path = rulebook.terms.input.time or "time"
    for transaction in [t for t in transactions if t.states_time]:
        transaction.refusal = transaction.refusal or refusal_of_time(
            path, transaction.time_ms, now_ms
        )
    for t in transactions if rulebook.terms.live_from else ():
        if not (t.states_time or t.refusal or t.void_of or t.is_cancellation):
            t.refusal = missing(path, "live_from tells history by its own time, so add it")
    for transaction in transactions if rulebook.has_dated_rules else ():
        if transaction.time_ms < 0 and not (
            transaction.refusal or transaction.policy or transaction.void_of
        ):
            remedy = "a rule is dated, so give the record a timestamp, or set time under [input]"
            transaction.refusal = missing(path, remedy)
