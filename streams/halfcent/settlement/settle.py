"""Settling a batch of transactions. The worker and `halfcent compare` both come through here."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from halfcent.columns import pick, positions_by_value, spread
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.groups import Group, charged_of
from halfcent.settlement.precedence import mismatch
from halfcent.settlement.recall import Recall, independent_runs
from halfcent.settlement.review import Memory, Review, SizeCheck
from halfcent.settlement.tallying import Tallier
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED


def _fits(index: int, added_bytes: int) -> None:
    return None


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, charges: Charges, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._carries = carries
        self._charges = charges
        self._recall = Recall(rulebook, charges, ledger)
        self._stores = Stores(APPLIED, carries, charges)
        self.tally = Tallier(rulebook, carries, charges, ledger.drift).tally
        self._ledger = ledger

    def settle(
        self,
        batch: Batch,
        minutes: Sequence[int],
        now_ms: int,
        check_size: SizeCheck = _fits,
        repeats_old_event: Callable[[int], bool] | None = None,
    ) -> list[Group]:
        groups = self.round(batch, minutes, now_ms, check_size, repeats_old_event)
        self.tally(groups)
        return groups

    def round(
        self,
        batch: Batch,
        minutes: Sequence[int],
        now_ms: int,
        check_size: SizeCheck = _fits,
        repeats_old_event: Callable[[int], bool] | None = None,
    ) -> list[Group]:
        """Give every record of the batch an outcome. `minutes` says when each is booked.

        The groups must then go to `tally`.
        `repeats_old_event` tells if a record settled under a release that read less of it.
        """
        self._charges.now_ms = now_ms
        undecided, outcomes = batch.undecided(), batch.outcomes
        chosen = self._rulebook.plans_of(pick(batch.transactions, undecided))
        plans = spread(chosen, undecided, len(outcomes), cast(Rejection, None))
        tolerance = self._rulebook.charged_tolerance
        check_charged = partial(mismatch, tolerance, self._carries.unchanging())
        review, groups = (
            Review(
                batch, plans, self._recall, check_size, None if tolerance is None else check_charged
            ),
            [],
        )
        for run in independent_runs(
            batch.transactions, undecided, () if tolerance is None else plans
        ):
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
        groups = []
        for plan, positions in positions_by_value(pick(plans, settling)).items():
            indexes = pick(settling, positions)
            transactions = pick(batch.transactions, indexes)
            amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
            rounded, charged = (
                plan.settle(transactions, amounts, self._stores),
                charged_of(transactions),
            )
            groups.append(
                Group(
                    plan, indexes, transactions, amounts, pick(minutes, indexes), charged, rounded
                )
            )
        return groups
