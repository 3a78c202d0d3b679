"""Settling a batch of transactions. The worker and `halfcent compare` both come through here."""

from collections.abc import Container, Mapping, Sequence
from itertools import filterfalse
from typing import NamedTuple, Protocol

from halfcent.columns import pick, positions_by_value
from halfcent.errors import shown
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Stores
from halfcent.policies.rulebook import Choice, Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, changed_row
from halfcent.settlement.comparison import compare
from halfcent.settlement.groups import Columns, Group, Tallies, tally_by_minute
from halfcent.state.carries import Carries
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED, COMPARED


class Memory(Protocol):
    """Knows which identities have been settled. See `IdWindow.admit`."""

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]: ...


class Settlement(NamedTuple):
    """What became of a batch, by position in it. Anything not listed was a duplicate."""

    settled: Sequence[int]
    groups: list[Group]
    rejected: dict[int, Rejection]


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._stores = Stores(APPLIED, carries)
        self._compared_stores = Stores(COMPARED, carries, is_applied=False)
        self._ledger = ledger

    def settle(
        self,
        transactions: Sequence[Transaction],
        minutes: Sequence[int],
        now_ms: int,
        refused: Mapping[int, Rejection] = {},
    ) -> Settlement:
        choices = self._rulebook.choices(transactions)
        # Refusals come first: a rejected transaction must not use up its id.
        rejected = {**refused, **self._refusals(transactions, choices)}
        repeats = self._memory.admit(transactions, rejected, now_ms)
        for position, is_same in repeats.items():
            if is_same:
                rejected.pop(position, None)
                self._ledger.progress.duplicates += 1
            elif position not in rejected or rejected[position].code is Code.CHANGED_ROW:
                rejected[position] = conflict(transactions[position])
        settled: Sequence[int] = range(len(transactions))
        if rejected or repeats:
            settled = list(filterfalse((rejected.keys() | repeats.keys()).__contains__, settled))
        self._ledger.progress.settled += len(settled)

        transactions = pick(transactions, settled)
        amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
        columns = Columns(transactions, amounts, pick(minutes, settled))
        plans = [*positions_by_value(pick(choices, settled)).items()]
        groups = self._apply(columns, plans)
        return Settlement(settled, groups, rejected)

    def _refusals(
        self, transactions: Sequence[Transaction], choices: Sequence[Choice]
    ) -> dict[int, Rejection]:
        refusals = {p: changed_row(t) for p, t in enumerate(transactions) if t.is_update}
        for choice, positions in positions_by_value(choices).items():
            try:
                plan = self._rulebook.plan(*choice)
            except Rejection as rejection:
                refusals.update(dict.fromkeys(positions, rejection.detached()))
                continue
            if plan.can_refuse:
                for position in positions:
                    if refusal := plan.refusal(transactions[position]):
                        refusals[position] = refusal
        return refusals

    def _apply(self, columns: Columns, chosen: list[tuple[Choice, Sequence[int]]]) -> list[Group]:
        # The default policy may also have been asked for by name, and a carry needs both
        # kinds of transaction in one run, in their order.
        by_currency: dict[str, dict[Plan, Sequence[int]]] = {}
        for choice, positions in chosen:
            plan = self._rulebook.plan(*choice)
            plans = by_currency.setdefault(plan.currency, {})
            plans[plan] = sorted([*plans[plan], *positions]) if plan in plans else positions
        groups = []
        for currency, plans in by_currency.items():
            applied = [self._settle(plan, columns, at) for plan, at in plans.items()]
            groups += [group for group, _ in applied]
            for plan in self._rulebook.compared_plans(currency, columns.transactions):
                self._book(plan, compare(plan, columns, applied, self._compared_stores))
        return groups

    def _settle(
        self, plan: Plan, columns: Columns, positions: Sequence[int]
    ) -> tuple[Group, Tallies]:
        part = columns.pick(positions)
        rounded = plan.settle(part.transactions, part.amounts, self._stores)
        tallies = tally_by_minute(APPLIED, plan, rounded, rounded.settled, part.minutes)
        self._book(plan, tallies)
        return Group(plan, positions, rounded), tallies

    def _book(self, plan: Plan, tallies: Tallies) -> None:
        for minute, tally in tallies:
            self._ledger.drift.add(minute, plan.step.currency, tally)


def conflict(transaction: Transaction) -> Rejection:
    return Rejection(
        Code.ID_CONFLICT,
        f"id: {shown(transaction.id)} was already used with another amount, currency, "
        "policy or details; give this transaction an id of its own",
    )
