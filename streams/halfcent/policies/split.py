"""Dividing what another plan settles among parties, by their weights."""

from collections.abc import Sequence
from decimal import Decimal

import msgspec

from halfcent.money.amounts import EXACT, plain, plain_all, trimmed, unit_at
from halfcent.money.fitting import fit, split
from halfcent.policies.carry import carry_name
from halfcent.policies.plan import Explanation, Plan, Rounded, Stores
from halfcent.records.event import PartDetail
from halfcent.records.extras import Party
from halfcent.records.rejection import Rejection, lacking
from halfcent.records.transaction import Transaction

SHARE_DECIMALS = 40
"""A third has no end, so carried shares are kept to this many decimals."""

_SHARE_UNIT = unit_at(SHARE_DECIMALS)
_PART_BYTES = 22  # of an entry's keys and punctuation
_PARTIES_EXPLAINED_MAX = 10


def remainder_name(
    scope: str, policy: str, version: str, currency: str, account: str, party: str
) -> str:
    """Name what a party has been owed less what it has been paid. This is a stored format."""
    both = msgspec.json.encode([account, party]).decode()
    return carry_name(scope, policy, version, f"{currency}:parties", both)


def part_details(
    parties: Sequence[str], parts: Sequence[Decimal], decimals: int
) -> list[PartDetail]:
    return list(map(PartDetail, parties, plain_all([trimmed(part, decimals) for part in parts])))


class SplitPlan(Plan):
    can_refuse = True

    def __init__(self, inner: Plan) -> None:
        super().__init__(inner.name, inner.policy, inner.currency, inner.step)
        self._inner = inner

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if not _parties(transaction):
            return lacking("split", self.name)
        return self._inner.refusal(transaction)

    def added_bytes(self, transaction: Transaction) -> int:
        names = [party.party for party in _parties(transaction)]
        each = _PART_BYTES + self._inner.amount_length(transaction)
        own = len(msgspec.json.encode(names)) + len(names) * each
        return own + self._inner.added_bytes(transaction)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        rounded = self._inner.settle(transactions, amounts, stores)
        if not stores.is_applied:
            return rounded
        pairs = zip(transactions, rounded.settled, strict=True)
        details = [self._divide(transaction, total, stores) for transaction, total in pairs]
        return rounded._replace(details={**rounded.details, "split": details})

    def explain(self, transaction: Transaction) -> Explanation:
        parties = _parties(transaction)
        listed = [f"{p.party}: {plain(p.weight)}" for p in parties[:_PARTIES_EXPLAINED_MAX]]
        listed += ["..."] * (len(parties) > len(listed))
        winner = "the party that is owed most" if self.policy.carry else "the largest remainder"
        rule = f"by {', '.join(listed)}; an odd {plain(self._inner.unit)} goes to {winner}"
        return [*self._inner.explain(transaction), ("split", rule)]

    def _divide(self, transaction: Transaction, total: Decimal, stores: Stores) -> list[PartDetail]:
        parties, unit = _parties(transaction), self._inner.unit
        weights = [party.weight for party in parties]
        if self.policy.carry:
            own = stores.scope, self.name, self.version, self.currency, transaction.account or ""
            names = [remainder_name(*own, party.party) for party in parties]
            shares = split(total, weights, _SHARE_UNIT)
            owed, _ = stores.carries.advance(names, shares)
            parts = fit(shares, total, unit, leanings=owed)
            stores.carries.advance(names, list(map(EXACT.minus, parts)))
        else:
            parts = split(total, weights, unit)
        return part_details([party.party for party in parties], parts, self.step.decimals)


def _parties(transaction: Transaction) -> Sequence[Party]:
    return (transaction.extras and transaction.extras.split) or ()
