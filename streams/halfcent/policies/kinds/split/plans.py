"""Dividing an amount among parties: fees first, and the rest by weight."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, localcontext
from functools import reduce

import msgspec

from halfcent.money.amounts import EXACT, ONE, ZERO, plain, plain_all, trimmed, unit_at
from halfcent.money.fitting import fit, split
from halfcent.money.modes import Mode
from halfcent.money.rounding import InexactError, round_all
from halfcent.policies.amount import inexact
from halfcent.policies.kinds.carry import RoundedTotals, carry_name, carry_needs_account
from halfcent.policies.kinds.split.parties import SPLIT, Party
from halfcent.policies.plan import Explanation, GivenBack, Plan, Rounded, Site, Stores
from halfcent.policies.step import Quotients
from halfcent.records.event import PartDetail
from halfcent.records.rejection import Rejection, invalid, lacking
from halfcent.records.transaction import Transaction

_PARTIES = ":parties"

SHARE_DECIMALS = 40
"""A third has no end, so carried shares are kept to this many decimals."""
TRUSTED_DECIMALS = 30
"""A party's total is cut to this many before it is rounded, so that three thirds make a whole."""

SHARE_UNIT, _TRUSTED_UNIT = unit_at(SHARE_DECIMALS), unit_at(TRUSTED_DECIMALS)
_PART_BYTES = 22  # of an entry's keys and punctuation
_PARTIES_EXPLAINED_MAX = 10


def remainder_name(
    scope: str, policy: str, version: str, currency: str, account: str, party: str
) -> str:
    """Name what a party carries. This is a stored format.

    With `carry = true` that is what it was owed less what it was paid. With `carry = "party"` it
    is the sum of its exact shares.
    """
    both = msgspec.json.encode([account, party]).decode()
    return carry_name(scope, policy, version, currency + _PARTIES, both)


def account_of_carry(name: str) -> str:
    """Give the account that a running total, a party's, or the excess of either belongs to."""
    _, _, _, currency, holder = name.split("/", 4)
    return str(msgspec.json.decode(holder)[0]) if _PARTIES in currency else holder


def part_details(
    parties: Sequence[str], parts: Sequence[Decimal], decimals: int
) -> list[PartDetail]:
    return list(map(PartDetail, parties, plain_all([trimmed(part, decimals) for part in parts])))


def _details_of_charge(
    parties: Sequence[Party], parts: Sequence[Decimal], decimals: int
) -> list[PartDetail]:
    details = part_details([party.party for party in parties], parts, decimals)
    for detail, party in zip(details, parties, strict=True):
        detail.refunded_by = party.refunded_by
    return details


class SplitPlan(Plan):
    """Divides what an inner plan settles."""

    def __init__(self, inner: Plan, carries: bool) -> None:
        super().__init__(inner.site, inner.step)
        self._inner = inner
        self._carries = carries

    @property
    def unit(self) -> Decimal:
        return self._inner.unit

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if not (parties := _parties(transaction)):
            return lacking("split", self.name)
        if (refusal := self._inner.refusal(transaction)) or not _have_fees(parties):
            return refusal
        if any(party.of for party in parties) and self._inner.net_of(transaction) is None:
            return _has_no_net(self.name)
        size = self._inner.settled_alone(transaction).copy_abs()
        try:
            fees = self._fees(transaction, size)
        except InexactError:
            return inexact(self, "split", f"a fee on {plain(size)}")
        if self._carries and not any(party.weight for party in parties):
            return invalid("split", "a carry needs a party to take it; give one a weight")
        return _refusal_of_fees(parties, fees, size)

    def added_bytes(self, transaction: Transaction) -> int:
        own = _bytes_of_parts(transaction, self._inner.amount_length(transaction))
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

    def carry_refund(
        self, refund: Transaction, whole: GivenBack, parts: Mapping[str, GivenBack], stores: Stores
    ) -> None:
        self._inner.carry_refund(refund, whole, parts, stores)

    def explain(self, transaction: Transaction) -> Explanation:
        parties, steps = _parties(transaction), self._inner.explain(transaction)
        if _have_fees(parties):
            fees = self._fees(transaction, self._inner.settled_alone(transaction).copy_abs())
            steps.append(("fees", _describe_fees(parties, fees)))
        winner = "the party that is owed most" if self._carries else "the largest remainder"
        rule = f"by {_describe_weights(parties)}; an odd {plain(self.unit)} goes to {winner}"
        return [*steps, ("split", rule)]

    def _fees(self, transaction: Transaction, size: Decimal) -> list[Decimal]:
        parties = _parties(transaction)
        net = self._inner.net_of(transaction) if any(party.of for party in parties) else None
        exact = [party.fee_on((net or ZERO).copy_abs() if party.of else size) for party in parties]
        return round_all(exact, self.unit_for([size]), self.step.mode)

    def _divide(self, transaction: Transaction, total: Decimal, stores: Stores) -> list[PartDetail]:
        parties, unit = _parties(transaction), self.unit_for([total])
        weights, fees, rest = [party.weight for party in parties], None, total
        with localcontext(EXACT):
            if _have_fees(parties):
                sign = total or Decimal(transaction.amount)
                fees = [+fee.copy_sign(sign) for fee in self._fees(transaction, abs(total))]
                rest -= sum(fees)
            if not any(weights):
                parts = [ZERO] * len(parties)
            elif self._carries:
                names = _carry_names(self, stores, transaction, [p.party for p in parties])
                shares = split(rest, weights, SHARE_UNIT)
                owed, _ = stores.carries.advance(names, shares)
                parts = fit(shares, rest, unit, leanings=owed)
                stores.carries.advance(names, list(map(EXACT.minus, parts)))
            else:
                parts = split(rest, weights, unit)
        parts = list(map(EXACT.add, parts, fees)) if fees else parts
        return _details_of_charge(parties, parts, self.step.decimals)


class ExactShares(dict[str, Decimal]):
    """What each party is due of one transaction, before any rounding."""


class PartyCarryPlan(Plan):
    """Rounds each party's running total. An event settles at the sum of the changes in those."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, site.step())
        self._totals = RoundedTotals(self.step, self._before_last_step)

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if not (parties := _parties(transaction)):
            return lacking("split", self.name)
        if transaction.account is None:
            return carry_needs_account(self.name)
        if any(party.of for party in parties):
            return _has_no_net(self.name)
        size = Decimal(transaction.amount).copy_abs()
        return _refusal_of_fees(parties, [party.fee_on(size) for party in parties], size)

    def added_bytes(self, transaction: Transaction) -> int:
        return _bytes_of_parts(transaction, self.amount_length(transaction))

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        settled, ties, details, workings = [], [], [], []
        for transaction, amount in zip(transactions, amounts, strict=True):
            parties = [party.party for party in _parties(transaction)]
            shares = _exact_shares(_parties(transaction), amount)
            names = _carry_names(self, stores, transaction, parties)
            parts, own_ties = self._totals.settle(names, shares, stores)
            settled.append(reduce(EXACT.add, parts))
            ties.append(any(own_ties))
            details.append(_details_of_charge(_parties(transaction), parts, self.step.decimals))
            workings.append(ExactShares(zip(parties, shares, strict=True)))
        drifts = list(map(EXACT.subtract, settled, amounts))
        return Rounded(amounts, settled, drifts, ties, {"split": details}, workings)

    def carry_refund(
        self, refund: Transaction, whole: GivenBack, parts: Mapping[str, GivenBack], stores: Stores
    ) -> None:
        names = _carry_names(self, stores, refund, list(parts))
        for name, part in zip(names, parts.values(), strict=True):
            self._totals.take_back(name, part, stores)

    def _before_last_step(self, totals: Sequence[Decimal]) -> Quotients:
        return self.step.first(round_all(totals, _TRUSTED_UNIT, Mode.HALF_EVEN), ONE)

    def explain(self, transaction: Transaction) -> Explanation:
        parties = _parties(transaction)
        shares = _exact_shares(parties, Decimal(transaction.amount))
        stated = round_all(shares[:_PARTIES_EXPLAINED_MAX], unit_at(12), Mode.HALF_EVEN)
        listed = [f"{p.party}: {plain(trimmed(s))}" for p, s in zip(parties, stated, strict=False)]
        rule = (
            f"each party's running total is rounded by {self.step.mode} to "
            f"{plain(self.step.increment)}, and the party is paid the change in that"
        )
        return [("shares", ", ".join(listed)), ("carry", rule)]


def _exact_shares(parties: Sequence[Party], amount: Decimal) -> list[Decimal]:
    with localcontext(EXACT):
        size, all_weights = abs(amount), sum((party.weight for party in parties), ZERO) or ONE
        fees = [party.fee_on(size) for party in parties]
        rest = size - sum(fees)
        exact = [fee * all_weights + rest * p.weight for fee, p in zip(fees, parties, strict=True)]
        return [+share.copy_sign(amount) for share in fit(exact, size, SHARE_UNIT, all_weights)]


def _refusal_of_fees(
    parties: Sequence[Party], fees: Sequence[Decimal], size: Decimal
) -> Rejection | None:
    with localcontext(EXACT):
        total = sum(fees, ZERO)
    come_to = f"the percent and fixed parts come to {plain(trimmed(total))} of {plain(size)}"
    if total > size:
        return invalid("split", f"{come_to}; lower them")
    if total < size and not any(party.weight for party in parties):
        return invalid("split", f"{come_to}, and no party takes the rest; give one a weight")
    return None


def _has_no_net(policy: str) -> Rejection:
    problem = f"a fee is of the net, and policy {policy} works out no invoice"
    return invalid("split", f'{problem}; choose one with lines, or leave "of" out')


def _parties(transaction: Transaction) -> Sequence[Party]:
    return SPLIT.of(transaction) or ()


def _have_fees(parties: Sequence[Party]) -> bool:
    return any(party.percent or party.fixed for party in parties)


def _carry_names(
    plan: Plan, stores: Stores, transaction: Transaction, parties: Sequence[str]
) -> list[str]:
    account = stores.scope, plan.name, plan.version, plan.currency, transaction.account or ""
    return [remainder_name(*account, party) for party in parties]


def _bytes_of_parts(transaction: Transaction, amount_length: int) -> int:
    parties = _parties(transaction)
    names = [party.party for party in parties]
    givers = [{"refunded_by": party.refunded_by} for party in parties if party.refunded_by]
    return len(msgspec.json.encode([*names, *givers])) + len(names) * (_PART_BYTES + amount_length)


def _describe_fees(parties: Sequence[Party], fees: Sequence[Decimal]) -> str:
    return _listed(
        [
            f"{party.party}: {plain(party.percent)}%{' of the net' * bool(party.of)} + "
            f"{plain(party.fixed)} makes {plain(fee)}"
            for party, fee in zip(parties, fees, strict=True)
            if party.percent or party.fixed
        ]
    )


def _describe_weights(parties: Sequence[Party]) -> str:
    return _listed([f"{party.party}: {plain(party.weight)}" for party in parties])


def _listed(texts: list[str]) -> str:
    return ", ".join(
        texts[:_PARTIES_EXPLAINED_MAX] + ["..."] * (len(texts) > _PARTIES_EXPLAINED_MAX)
    )
