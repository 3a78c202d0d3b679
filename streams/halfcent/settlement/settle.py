"""Settling a batch of transactions. The worker and `halfcent compare` both come through here."""

from collections.abc import Container, Sequence
from decimal import Decimal
from itertools import compress, filterfalse
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from halfcent.columns import pick, positions_by_value
from halfcent.errors import shown
from halfcent.money.amounts import EXACT
from halfcent.policies.plan import Plan, Rounded
from halfcent.policies.rulebook import Choice, Rulebook
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.state.carries import Carries
from halfcent.state.ledger import Ledger
from halfcent.state.tally import APPLIED, COMPARED, Tally, tally_of


class Memory(Protocol):
    """Knows which identities have been settled. See `IdWindow.admit`."""

    def admit(
        self, transactions: Sequence[Transaction], refused: Container[int], now_ms: int
    ) -> dict[int, bool]: ...


class Group(NamedTuple):
    """The settled transactions that share a plan, by position among those settled."""

    plan: Plan
    positions: Sequence[int]
    rounded: Rounded


class Settlement(NamedTuple):
    """What became of a batch, by position in it. Anything not listed was a duplicate."""

    settled: Sequence[int]
    groups: list[Group]
    rejected: dict[int, Rejection]


class _Columns(NamedTuple):
    transactions: Sequence[Transaction]
    amounts: Sequence[Decimal]
    minutes: Sequence[int]

    def pick(self, positions: Sequence[int]) -> "_Columns":
        return _Columns(
            pick(self.transactions, positions),
            pick(self.amounts, positions),
            pick(self.minutes, positions),
        )


class Settler:
    """Works a column at a time, which keeps the arithmetic's loops out of the interpreter."""

    def __init__(
        self, rulebook: Rulebook, memory: Memory, carries: Carries, ledger: Ledger
    ) -> None:
        self._rulebook = rulebook
        self._memory = memory
        self._carries = carries
        self._ledger = ledger

    def settle(
        self, transactions: Sequence[Transaction], minutes: Sequence[int], now_ms: int
    ) -> Settlement:
        choices = self._rulebook.choices(transactions)
        # Refusals come first: a rejected transaction must not use up its id.
        rejected = self._refusals(transactions, choices)
        repeats = self._memory.admit(transactions, rejected, now_ms)
        for position, is_same in repeats.items():
            if is_same:
                rejected.pop(position, None)
                self._ledger.progress.duplicates += 1
            elif position not in rejected:
                rejected[position] = conflict(transactions[position])
        settled: Sequence[int] = range(len(transactions))
        if rejected or repeats:
            settled = list(filterfalse((rejected.keys() | repeats.keys()).__contains__, settled))
        self._ledger.progress.settled += len(settled)

        transactions = pick(transactions, settled)
        amounts = list(map(EXACT.create_decimal, [t.amount for t in transactions]))
        columns = _Columns(transactions, amounts, pick(minutes, settled))
        plans = [*positions_by_value(pick(choices, settled)).items()]
        groups = self._apply(columns, plans)
        return Settlement(settled, groups, rejected)

    def _refusals(
        self, transactions: Sequence[Transaction], choices: Sequence[Choice]
    ) -> dict[int, Rejection]:
        refusals: dict[int, Rejection] = {}
        for choice, positions in positions_by_value(choices).items():
            try:
                plan = self._rulebook.plan(*choice)
            except Rejection as rejection:
                refusals.update(dict.fromkeys(positions, rejection.detached()))
                continue
            if plan.can_refuse:
                for position in positions:
                    transaction = transactions[position]
                    if refusal := plan.refusal(transaction.amount, transaction.account):
                        refusals[position] = refusal
        return refusals

    def _apply(self, columns: _Columns, chosen: list[tuple[Choice, Sequence[int]]]) -> list[Group]:
        # The default policy may also have been asked for by name, and a carry needs both
        # kinds of transaction in one run, in their order.
        by_currency: dict[str, dict[Plan, Sequence[int]]] = {}
        for (name, currency), positions in chosen:
            plans = by_currency.setdefault(currency, {})
            plan = self._rulebook.plan(name or self._rulebook.default_policy, currency)
            plans[plan] = sorted([*plans[plan], *positions]) if plan in plans else positions
        groups = []
        for currency, plans in by_currency.items():
            applied = []
            for plan, positions in plans.items():
                part = columns.pick(positions)
                rounded = self._round(APPLIED, plan, part)
                tallies = self._book(APPLIED, plan, rounded, rounded.settled, part.minutes)
                applied.append(Group(plan, positions, rounded))
            for name in self._rulebook.compare:
                self._compare(name, currency, columns, applied, tallies)
            groups += applied
        return groups

    def _compare(
        self,
        name: str,
        currency: str,
        columns: _Columns,
        applied: list[Group],
        applied_tallies: list[tuple[int, Tally]],
    ) -> None:
        """Tally one currency's traffic under a policy, leaving out what it cannot apply to."""
        try:
            plan = self._rulebook.plan(name, currency)
        except Rejection:
            return
        if len(applied) == 1 == len(applied_tallies) and plan.differs_only_on_ties(applied[0].plan):
            minute, tally = applied_tallies[0]
            self._ledger.add(minute, currency, _retally_ties(plan, applied[0], tally))
            return
        positions = applied[0].positions
        if len(applied) > 1:
            positions = sorted(position for group in applied for position in group.positions)
        part = columns.pick(positions)
        usable: Sequence[int] = range(len(positions))
        if plan.can_refuse:
            usable = [
                place
                for place, transaction in enumerate(part.transactions)
                if not plan.refusal(transaction.amount, transaction.account)
            ]
            part, positions = part.pick(usable), pick(positions, usable)
        rounded = self._round(COMPARED, plan, part)
        alike = [g for g in applied if g.plan.settled_currency == plan.settled_currency]
        if len(alike) == len(applied) == 1:
            baseline = pick(alike[0].rounded.settled, usable)
        else:
            # What settled in another currency has no difference to tell: it stands as its own.
            settled_at = dict(zip(positions, rounded.settled, strict=True))
            for group in alike:
                settled_at.update(zip(group.positions, group.rounded.settled, strict=True))
            baseline = [settled_at[position] for position in positions]
        self._book(COMPARED, plan, rounded, baseline, part.minutes)

    def _round(self, scope: str, plan: Plan, part: _Columns) -> Rounded:
        if not plan.carries:
            return plan.round(part.amounts)
        accounts = [transaction.account for transaction in part.transactions]
        return self._carries.round(scope, plan, part.amounts, accounts)

    def _book(
        self,
        scope: str,
        plan: Plan,
        rounded: Rounded,
        applied: Sequence[Decimal],
        minutes: Sequence[int],
    ) -> list[tuple[int, Tally]]:
        tallies = [
            (minute, tally_of(scope, plan, rounded, applied, positions))
            for minute, positions in positions_by_value(minutes).items()
        ]
        for minute, tally in tallies:
            self._ledger.add(minute, plan.settled_currency, tally)
        return tallies


def _retally_ties(plan: Plan, applied: Group, applied_tally: Tally) -> Tally:
    """Tally a compared policy from the applied one's tally, by rounding only the ties again."""
    tally = replace(applied_tally, scope=COMPARED, policy=plan.name, version=plan.version)
    rounded = applied.rounded
    if tally.ties and plan.mode is not applied.plan.mode:
        ties = plan.round(list(compress(rounded.unrounded, rounded.ties)))
        as_applied = list(compress(rounded.settled, rounded.ties))
        own = tally_of(COMPARED, plan, ties, as_applied, range(tally.ties))
        were_down = sum(map(Decimal.is_signed, compress(rounded.drifts, rounded.ties)))
        tally.rounded_down += own.rounded_down - were_down
        tally.rounded_up -= own.rounded_down - were_down
        tally.settled_total = EXACT.add(tally.settled_total, own.difference)
        tally.difference = own.difference
    return tally


def conflict(transaction: Transaction) -> Rejection:
    return Rejection(
        Code.ID_CONFLICT,
        f"id: {shown(transaction.id)} was already used with another amount, currency or "
        "policy; give this transaction an id of its own",
    )
