"""Dividing what another plan settles among parties, by their weights."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import ClassVar

import msgspec

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, plain, plain_all, trimmed, unit_at
from halfcent.money.fitting import fit, split
from halfcent.policies.fields import Field, Item
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.carry import Carry, carry_name
from halfcent.policies.plan import Explanation, Plan, Rounded, Site, Stores
from halfcent.records.event import PartDetail
from halfcent.records.extras import Part
from halfcent.records.identity import Listed
from halfcent.records.rejection import Rejection, invalid, lacking, missing
from halfcent.records.transaction import Transaction

SHARE_DECIMALS = 40
"""A third has no end, so carried shares are kept to this many decimals."""

_SHARE_UNIT = unit_at(SHARE_DECIMALS)
_PART_BYTES = 22  # of an entry's keys and punctuation
_PARTIES_EXPLAINED_MAX = 10


class Party(Part):
    FINGERPRINT: ClassVar = Listed(always=("party", "weight"))

    party: str
    weight: Decimal


def _read_parties(event: Item) -> list[Party] | None:
    parties: dict[str, Party] = {}
    for item in event.children("split"):
        name, weight = item.name("split_party"), item.size("split_weight")
        if name is None or weight is None:
            raise missing(item.label("split_party" if name is None else "split_weight"))
        if name in parties:
            problem = f"{shown(name)} is named twice; add its weights together"
            raise invalid(item.label("split_party"), problem)
        parties[name] = Party(name, weight)
    if parties and not any(party.weight for party in parties.values()):
        raise invalid(event.label("split"), "every weight is zero; give a party some")
    return list(parties.values()) or None


SPLIT = Field("split", _read_parties, {"split_party": "party", "split_weight": "weight"})


class Split(Kind, frozen=True):
    STAGE: ClassVar = Stage.DIVIDES
    VERSIONED: ClassVar = Listed(unless_default=("split",))
    COMBINES_WITH: ClassVar = ("lines", "fx", "carry")
    READS: ClassVar = (SPLIT,)

    split: bool = False

    def describe(self, words: Words) -> None:
        words.after.insert(0, "split by weights")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        return SplitPlan(inner())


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
    def __init__(self, inner: Plan) -> None:
        super().__init__(inner.site, inner.step)
        self._carries = inner.site.kind(Carry) is not None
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
        winner = "the party that is owed most" if self._carries else "the largest remainder"
        rule = f"by {', '.join(listed)}; an odd {plain(self._inner.unit)} goes to {winner}"
        return [*self._inner.explain(transaction), ("split", rule)]

    def _divide(self, transaction: Transaction, total: Decimal, stores: Stores) -> list[PartDetail]:
        parties, unit = _parties(transaction), self._inner.unit
        weights = [party.weight for party in parties]
        if self._carries:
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
    return SPLIT.of(transaction) or ()
