"""Settling a batch of transactions. The worker and `halfcent compare` both come through here."""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple, Protocol, cast

from halfcent.columns import pick, positions_by_value, without
from halfcent.errors import shown
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.comparison import compare
from halfcent.settlement.groups import Columns, Group, Tallies, tally_by_minute
from halfcent.settlement.recall import Recall, independent_runs
from halfcent.settlement.review import Reviewer, SizeCheck
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED, COMPARED

# These would not be what is wrong with a record whose id is taken.
_OUTRANKED_BY_CONFLICT = (Code.CHANGED_ROW, Code.REFUND_EXCEEDS_CHARGE, Code.UNKNOWN_CHARGE)


class Memory(Protocol):
    """Knows which identities have been settled. See `IdWindow.admit`."""

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]: ...


class Settlement(NamedTuple):
    """What became of a batch, by position in it."""

    unsettled: set[int]
    """Rejected, or else a duplicate."""
    transactions: Sequence[Transaction]
    """Those that settled, as their events state them."""
    groups: list[Group]
    rejected: dict[int, Rejection]


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, charges: Charges, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._charges = charges
        self._reviewer = Reviewer(rulebook, Recall(charges, ledger))
        self._stores = Stores(APPLIED, carries, charges)
        self._compared_stores = Stores(COMPARED, carries, charges, is_applied=False)
        self._ledger = ledger

    def settle(
        self,
        transactions: Sequence[Transaction],
        minutes: Sequence[int],
        now_ms: int,
        check_size: SizeCheck = lambda position, added_bytes: None,
    ) -> Settlement:
        self._charges.now_ms = now_ms
        whole = Settlement(set(), [], [], {})
        for run in independent_runs(transactions):

            def check(position: int, added_bytes: int, start: int = run.start) -> Rejection | None:
                return check_size(start + position, added_bytes)

            part = self._settle_run(pick(transactions, run), pick(minutes, run), now_ms, check)
            whole = _joined(whole, part, run.start) if run.start else part
        return whole

    def _settle_run(
        self,
        transactions: Sequence[Transaction],
        minutes: Sequence[int],
        now_ms: int,
        check_size: SizeCheck,
    ) -> Settlement:
        # Refusals come first: a rejected transaction must not use up its id.
        review = self._reviewer.review(transactions, check_size)
        completed, plans, rejected, repeats, refund_positions = review
        repeats |= self._memory.admit(transactions, rejected.keys() | repeats.keys(), now_ms)
        for position, is_same in repeats.items():
            if is_same:
                rejected.pop(position, None)
                self._ledger.progress.duplicates += 1
            elif position not in rejected or rejected[position].code in _OUTRANKED_BY_CONFLICT:
                rejected[position] = conflict(transactions[position])
        unsettled = rejected.keys() | repeats.keys()
        refunds = [transactions[p] for p in refund_positions if p not in unsettled]
        self._charges.originals = {(t.account, t.id): t for t in refunds}
        settled = without(completed, unsettled)
        self._ledger.progress.settled += len(settled)
        amounts = list(map(EXACT.create_decimal, [t.amount for t in settled]))
        columns = Columns(settled, amounts, without(minutes, unsettled))
        groups = self._apply(columns, cast(Sequence[Plan], without(plans, unsettled)))
        return Settlement(unsettled, settled, groups, rejected)

    def _apply(self, columns: Columns, plans: Sequence[Plan]) -> list[Group]:
        by_currency: defaultdict[str, list[tuple[Group, Tallies]]] = defaultdict(list)
        for plan, positions in positions_by_value(plans).items():
            part = columns.pick(positions)
            rounded = plan.settle(part.transactions, part.amounts, self._stores)
            tallies = tally_by_minute(APPLIED, plan, rounded, rounded.settled, part.minutes)
            self._book(plan, tallies)
            by_currency[plan.currency].append((Group(plan, positions, rounded), tallies))
        for currency, applied in by_currency.items():
            for plan in self._rulebook.compared_plans(currency, columns.transactions):
                self._book(plan, compare(plan, columns, applied, self._compared_stores))
        return [group for applied in by_currency.values() for group, _ in applied]

    def _book(self, plan: Plan, tallies: Tallies) -> None:
        for minute, tally in tallies:
            self._ledger.drift.add(minute, plan.step.currency, tally)


def _joined(first: Settlement, second: Settlement, start: int) -> Settlement:
    """`second` is of the transactions from `start` on."""
    before = len(first.transactions)
    groups = [g._replace(positions=[before + p for p in g.positions]) for g in second.groups]
    return Settlement(
        first.unsettled | {start + position for position in second.unsettled},
        [*first.transactions, *second.transactions],
        first.groups + groups,
        first.rejected | {start + position: why for position, why in second.rejected.items()},
    )


def conflict(transaction: Transaction) -> Rejection:
    return Rejection(
        Code.ID_CONFLICT,
        f"id: {shown(transaction.id)} was already used with another amount, currency, "
        "policy or details; give this transaction an id of its own",
    )
