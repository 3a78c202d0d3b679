"""Deciding which transactions of a batch settle, and under which plans."""

from collections.abc import Callable, Container, Sequence
from functools import partial
from itertools import compress, count
from typing import Protocol

from halfcent.columns import distinct, pick, positions_in, spread
from halfcent.policies.plan import Plan
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction, cancellation, changed_row
from halfcent.settlement.amount_checks import AmountChecks
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.charge_lookup import ChargeLookup
from halfcent.settlement.precedence import IdUse, outcome_of
from halfcent.settlement.void_lookup import VoidLookup

SizeCheck = Callable[[int, int], Rejection | None]
"""Given an index and the bytes that details add, tells if the event would not fit its topic."""


class Memory(Protocol):
    """Knows which identities have been settled. See `IdWindow.admit`."""

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]: ...


class _NoMemory:
    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]:
        return {}


NO_MEMORY: Memory = _NoMemory()
"""Takes every identity for a new one."""


def always_fits(index: int, added_bytes: int) -> None:
    return None


class Review:
    """With no lookups, each refund is taken to fit its charge, and each void to find its event."""

    def __init__(
        self,
        rulebook: Rulebook,
        batch: Batch,
        charge_lookup: ChargeLookup | None = None,
        check_size: SizeCheck = always_fits,
        amount_checks: AmountChecks | None = None,
        void_lookup: VoidLookup | None = None,
    ) -> None:
        self._batch = batch
        undecided = batch.undecided()
        chosen: list[Plan | Rejection | None] = [
            *rulebook.plans_of(pick(batch.transactions, undecided))
        ]
        self.plans = spread(chosen, undecided, len(batch.outcomes), None)
        self._charge_lookup = charge_lookup
        self._void_lookup = void_lookup
        self._check_size = check_size
        self._amount_checks = amount_checks

    def decide(self, indexes: Sequence[int], memory: Memory, now_ms: int) -> None:
        """Write the outcome of each, and remember the ids of those that settle.

        A refund gets its charge's plan, and is filled in from its charge.
        """
        batch, outcomes = self._batch, self._batch.outcomes
        as_sent = list(pick(batch.transactions, indexes))
        batch.decide_all(indexes, Outcome.SETTLED)
        # A transaction that is refused must not use up its id, so refusals are found first.
        refused, cancellations = set(), []
        for position in self._positions_that_may_be_refused(as_sent, pick(self.plans, indexes)):
            index, transaction = indexes[position], as_sent[position]
            if is_cancellation := transaction.is_cancellation:
                cancellations.append(index)
                void = self._void_lookup and self._void_lookup.void_for(transaction)
                as_sent[position] = transaction = void or transaction
            if transaction.void_of:
                id_use = self._complete_void(index, transaction, is_cancellation)
            else:
                if transaction.refund_of and not is_cancellation:
                    self._complete_refund(index, transaction)
                id_use = self._id_use_among_charges(index, transaction)
            self._judge(index, id_use)
            if outcomes[index] not in (Outcome.SETTLED, Outcome.SKIPPED):
                refused.add(position)
        for position, is_same in memory.admit(as_sent, refused, now_ms).items():
            is_used_up = is_same or _is_cancelled(as_sent[position], memory, now_ms)
            self._judge(indexes[position], _id_use(is_used_up))
        for index in batch.indexes_with(Outcome.SKIPPED, cancellations):
            if self._void_lookup:
                self._void_lookup.note_cancelled(batch.transactions[index])
        # A cancellation that voids nothing is a skip, however often it comes.
        batch.decide_all(batch.indexes_with(Outcome.DUPLICATE, cancellations), Outcome.SKIPPED)

    def _positions_that_may_be_refused(
        self, transactions: Sequence[Transaction], plans: Sequence[Plan | Rejection | None]
    ) -> list[int]:
        """All the others settle, unless the duplicate window knows them."""
        refusing = {p for p in distinct(plans) if not isinstance(p, Plan) or p.can_refuse}
        unusual = [at for at, t in enumerate(transactions) if t.extras or t.is_update or t.refusal]
        if self._amount_checks:
            unusual += compress(count(), map(self._amount_checks.apply_to, transactions, plans))
        return sorted({*positions_in(plans, refusing), *unusual})

    def _complete_refund(self, index: int, refund: Transaction) -> None:
        try:
            if refund.is_update:
                raise changed_row(refund)
            completed = self._charge_lookup and self._charge_lookup.complete(refund)
            self._batch.transactions[index], self.plans[index] = completed or (refund, None)
        except Rejection as rejection:
            self.plans[index] = rejection.detached()

    def _complete_void(self, index: int, void: Transaction, is_cancellation: bool) -> IdUse:
        """A second void of one event is a repeat, whatever its id."""
        transactions, lookup = self._batch.transactions, self._void_lookup
        transactions[index], self.plans[index] = void, None
        try:
            completed = lookup.complete(void, is_cancellation) if lookup else (void, None)
            if completed is None:
                return IdUse.SAME_CONTENT
            transactions[index], self.plans[index] = completed
        except Rejection as rejection:
            self.plans[index] = rejection.detached()
        return self._id_use_among_charges(index, void)

    def _id_use_among_charges(self, index: int, as_sent: Transaction) -> IdUse:
        plan = self.plans[index]
        is_linked = as_sent.refund_of or as_sent.void_of
        is_remembered = is_linked or (isinstance(plan, Plan) and plan.remembers_ids)
        if is_remembered and self._charge_lookup:
            return _id_use(self._charge_lookup.is_same(as_sent))
        return IdUse.NEW

    def _judge(self, index: int, id_use: IdUse) -> None:
        transaction, check_size = self._batch.transactions[index], partial(self._check_size, index)
        self._batch.outcomes[index] = outcome_of(
            transaction, self.plans[index], id_use, check_size, self._amount_checks
        )


def refusal_of(rulebook: Rulebook, transaction: Transaction) -> Rejection | None:
    """Tell why the transaction would be rejected, whatever came before it."""
    batch = Batch([transaction])
    Review(rulebook, batch).decide([0], NO_MEMORY, 0)
    (outcome,) = batch.outcomes
    return outcome if isinstance(outcome, Rejection) else None


def _is_cancelled(transaction: Transaction, memory: Memory, now_ms: int) -> bool:
    """It only asks: a refused identity is not remembered."""
    asked = cancellation(transaction.id, transaction.account, transaction.refund_of)
    return memory.admit([asked], {0}, now_ms).get(0, False)


def _id_use(is_same: bool | None) -> IdUse:
    if is_same is None:
        return IdUse.NEW
    return IdUse.SAME_CONTENT if is_same else IdUse.OTHER_CONTENT
