"""Settling a batch of transactions. The worker and `halfcent compare` both come through here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from typing import cast

from halfcent.columns import pick, positions_by_value, spread
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.comparison import compare
from halfcent.settlement.groups import Group, Tallies, tally_by_minute
from halfcent.settlement.recall import Recall, independent_runs
from halfcent.settlement.review import Memory, Review, SizeCheck
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED, COMPARED


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, charges: Charges, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._charges = charges
        self._recall = Recall(rulebook, charges, ledger)
        self._stores = Stores(APPLIED, carries, charges)
        self._compared_stores = Stores(COMPARED, carries, charges, is_applied=False)
        self._ledger = ledger

    def settle(
        self,
        batch: Batch,
        minutes: Sequence[int],
        now_ms: int,
        check_size: SizeCheck = lambda index, added_bytes: None,
        repeats_old_event: Callable[[int], bool] | None = None,
    ) -> list[Group]:
        """Give every record of the batch an outcome. `minutes` says when each is booked.

        `repeats_old_event` tells if a record settled under a release that read less of it.
        """
        self._charges.now_ms = now_ms
        undecided, outcomes = batch.undecided(), batch.outcomes
        chosen = self._rulebook.plans_of(pick(batch.transactions, undecided))
        plans = spread(chosen, undecided, len(outcomes), cast(Rejection, None))
        review, groups = Review(batch, plans, self._recall, check_size), []
        for run in independent_runs(batch.transactions, undecided):
            review.decide(run, self._memory, now_ms)
            for index in run if repeats_old_event else ():
                if (
                    isinstance(outcomes[index], Rejection)
                    and repeats_old_event
                    and repeats_old_event(index)
                ):
                    outcomes[index] = Outcome.DUPLICATE
            settling = [index for index in run if outcomes[index] is Outcome.SETTLED]
            groups += self._apply(batch, cast(list[Plan], plans), minutes, settling)
        self._ledger.progress.settled += outcomes.count(Outcome.SETTLED)
        self._ledger.progress.duplicates += outcomes.count(Outcome.DUPLICATE)
        return groups

    def _apply(
        self, batch: Batch, plans: Sequence[Plan], minutes: Sequence[int], settling: Sequence[int]
    ) -> list[Group]:
        by_currency: defaultdict[str, list[Group]] = defaultdict(list)
        for plan, positions in positions_by_value(pick(plans, settling)).items():
            indexes = pick(settling, positions)
            transactions, own_minutes = pick(batch.transactions, indexes), pick(minutes, indexes)
            amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
            rounded = plan.settle(transactions, amounts, self._stores)
            tallies = tally_by_minute(APPLIED, plan, rounded, rounded.settled, own_minutes)
            self._book(plan, tallies)
            group = Group(plan, indexes, transactions, amounts, own_minutes, rounded, tallies)
            by_currency[plan.currency].append(group)
        for currency, groups in by_currency.items():
            in_currency = chain.from_iterable(group.transactions for group in groups)
            for plan in self._rulebook.compared_plans(currency, in_currency):
                self._book(plan, compare(plan, groups, self._compared_stores))
        return [group for groups in by_currency.values() for group in groups]

    def _book(self, plan: Plan, tallies: Tallies) -> None:
        for minute, tally in tallies.items():
            self._ledger.drift.add(minute, plan.step.currency, tally)
