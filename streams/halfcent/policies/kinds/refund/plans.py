"""Charges that are remembered, and refunds that never pass them and end on them."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, cast

from msgspec.structs import replace

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ONE, ZERO, plain, trimmed
from halfcent.money.fitting import split
from halfcent.money.rounding import InexactError, find_ties
from halfcent.policies.amount import inexact
from halfcent.policies.kinds.fx import FX, MarketRate, conversion_detail, quotient, stated
from halfcent.policies.kinds.refund.charge import Charge, Refund
from halfcent.policies.kinds.split import SPLIT, Party, part_details
from halfcent.policies.plan import Explanation, Plan, Rounded, Stores
from halfcent.policies.step import Quotients
from halfcent.records.event import PartDetail, RefundDetail
from halfcent.records.extras import Extras
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


def lacks_account(policy: str) -> Rejection:
    return Rejection(
        Code.MISSING_FIELD, f"account: policy {policy} remembers charges by account; add one"
    )


class ChargePlan(Plan):
    """Settles as its inner plan does, and remembers what came of each charge."""

    remembers_ids = True

    def __init__(self, inner: Plan, days: int) -> None:
        super().__init__(inner.site, inner.step)
        self.inner = inner
        self._days = days
        self.refunds = RefundPlan(inner, days)

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if transaction.account is None:
            return lacks_account(self.name)
        return self.inner.refusal(transaction)

    def added_bytes(self, transaction: Transaction) -> int:
        return self.inner.added_bytes(transaction)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        rounded = self.inner.settle(transactions, amounts, stores)
        if not stores.is_applied:
            return rounded
        splits = cast(Sequence[list[PartDetail]], rounded.details.get("split"))
        own = b"", 0, stores.charges.terms, self.name, self.currency
        for position, transaction in enumerate(transactions):
            charge = Charge(*own, amounts[position], rounded.settled[position])
            if self.site.kind(MarketRate):
                charge.rate = FX.of(transaction)
            if splits:
                charge.left = {part.party: Decimal(part.amount) for part in splits[position]}
            stores.charges.add(transaction, charge, self._days)
        return rounded

    def explain(self, transaction: Transaction) -> Explanation:
        days = f"it can be refunded for {self._days} days"
        return [*self.inner.explain(transaction), ("charge", days)]


class _Completion(NamedTuple):
    """What `RefundPlan.completed` adds to a refund's extra fields."""

    charge: Charge
    as_sent: Transaction
    """A repeat is compared with this, and not with what was filled in."""


_COMPLETION = "completion"


def _completion_of(refund: Transaction) -> _Completion:
    return cast(_Completion, cast(Extras, refund.extras).values[_COMPLETION])


class _Step(NamedTuple):
    """A charge after one more refund."""

    asked: Decimal
    refunded: Decimal
    is_tie: bool


class RefundPlan(Plan):
    """The refunds of the charges of one plan. No two of a batch may have one charge."""

    remembers_ids = True

    def __init__(self, charged: Plan, days: int) -> None:
        super().__init__(charged.site, charged.step)
        self._days = days
        self._charged = charged

    def completed(self, refund: Transaction, charge: Charge) -> Transaction:
        """Fill in what the refund leaves to its charge. Raises Rejection."""
        charge_id = shown(refund.refund_of or "")
        if refund.currency not in ("", charge.currency):
            raise Rejection(
                Code.INVALID_FIELD,
                f"currency: charge {charge_id} was in {charge.currency}, not in "
                f"{shown(refund.currency)}; refund it in that",
            )
        if charge.amount < 0:
            raise Rejection(
                Code.INVALID_FIELD,
                f"refund_of: {charge_id} is negative, and so no charge; name one",
            )
        left = EXACT.subtract(charge.amount, charge.asked)
        size = Decimal(refund.amount).copy_negate() if refund.amount else left
        if refund.amount and size <= 0:
            raise Rejection(
                Code.INVALID_AMOUNT,
                f"amount: a refund is negative, not {refund.amount}; to refund all that is left, "
                "leave the amount out",
            )
        # A caller may refund either the exact amount or what was paid for it.
        limit = charge.amount if charge.rate else max(charge.amount, charge.settled)
        if size <= 0 or EXACT.add(charge.asked, size) > limit:
            room = plain(trimmed(EXACT.subtract(limit, charge.asked))) if left > 0 else "nothing"
            raise Rejection(
                Code.REFUND_EXCEEDS_CHARGE,
                f"amount: of charge {charge_id}, {room} is left to refund in {charge.currency}; "
                "ask for no more",
            )
        try:
            self._after(charge, size)
        except InexactError:
            raise inexact(self, "amount", refund.amount) from None
        sent = cast(Extras, refund.extras)
        extras = replace(sent, values=sent.values | {_COMPLETION: _Completion(charge, refund)})
        amount = plain(size.copy_negate())
        return replace(refund, amount=amount, currency=charge.currency, extras=extras)

    def added_bytes(self, transaction: Transaction) -> int:
        charge = _completion_of(transaction).charge
        parties = [Party(name, ZERO) for name in charge.left or ()]
        extras = Extras({SPLIT.name: parties, FX.name: charge.rate})
        return self._charged.added_bytes(Transaction("", plain(charge.amount), "", extras=extras))

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        unrounded, settled, ties = [], [], []
        details: dict[str, list[object]] = {"refund": []}
        for refund, amount in zip(transactions, amounts, strict=True):
            charge_id = refund.refund_of or ""
            charge, as_sent = _completion_of(refund)
            after = self._after(charge, amount.copy_negate())
            change = EXACT.subtract(charge.refunded, after.refunded)
            charge = replace(charge, asked=after.asked, refunded=after.refunded)
            settled.append(change)
            ties.append(after.is_tie)
            unrounded.append(stated(self._value(charge, amount)) if charge.rate else amount)
            remaining = EXACT.subtract(charge.settled, after.refunded)
            details["refund"].append(
                RefundDetail(charge_id, plain(after.refunded), plain(remaining))
            )
            if charge.rate:
                conversion = conversion_detail(unrounded[-1], charge.rate)
                details.setdefault("conversion", []).append(conversion)
            if charge.left:
                details.setdefault("split", []).append(self._take_from_parties(charge, change))
            stores.charges.update(refund.account, charge_id, charge)
            stores.charges.add(as_sent, Refund(b"", 0, charge_id), self._days)
        drifts = list(map(EXACT.subtract, settled, unrounded))
        return Rounded(unrounded, settled, drifts, ties, details)

    def explain(self, transaction: Transaction) -> Explanation:
        rule = (
            f"all that is refunded of {transaction.refund_of} is rounded as that charge was, up to "
            "what it settled at, and this is the step in that"
        )
        return [("refund", rule)]

    def _after(self, charge: Charge, size: Decimal) -> _Step:
        asked = EXACT.add(charge.asked, size)
        if asked >= charge.amount:
            return _Step(asked, charge.settled, False)
        values, divisor = self.step.first(*self._value(charge, asked))
        (rounded,) = self.step.last(values, divisor)
        (is_tie,) = find_ties(values, self.step.increment, divisor)
        return _Step(asked, min(rounded, charge.settled), is_tie)

    def _value(self, charge: Charge, amount: Decimal) -> Quotients:
        return quotient(amount, self.currency, charge.rate) if charge.rate else ([amount], ONE)

    def _take_from_parties(self, charge: Charge, change: Decimal) -> list[PartDetail]:
        """Divide by what each has left. The first weights could ask one for more than that."""
        left = charge.left or {}
        weights = list(left.values())
        parts = split(change, weights, self.unit) if change else [ZERO] * len(left)
        charge.left = dict(zip(left, map(EXACT.add, weights, parts), strict=True))
        return part_details(list(left), parts, self.step.decimals)
