"""Taking a settled event back, whatever its policy."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, cast

import msgspec
from msgspec.structs import replace

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.policies.kinds.carry import PARTY, Carry
from halfcent.policies.kinds.refund.charge import Charge, Refund
from halfcent.policies.kinds.refund.parties import less_drift, without_difference
from halfcent.policies.kinds.refund.plans import ChargePlan
from halfcent.policies.kinds.refund.shadow import follow_old_system, paid_back_more
from halfcent.policies.kinds.restated import restated
from halfcent.policies.plan import (
    NO_CARRIES,
    Explanation,
    GivenBack,
    Plan,
    Rounded,
    RunningTotals,
    Stores,
)
from halfcent.records.event import SettledEvent
from halfcent.records.extras import Extras
from halfcent.records.rejection import Code, Rejection, invalid
from halfcent.records.transaction import Transaction
from halfcent.records.void import negated, reason_of


class Voided(NamedTuple):
    """The event that is taken back, with what is remembered of it."""

    event: SettledEvent
    charge: Charge | None
    """The event itself, or the charge that it refunds."""
    refund: Refund | None


class VoidPlan(Plan):
    """The voids of the events of one plan. Each must be alone in its batch."""

    def __init__(self, voided: Plan) -> None:
        super().__init__(voided.site, voided.step)
        self._voided = voided.inner if isinstance(voided, ChargePlan) else voided

    def completed(self, void: Transaction, voided: Voided) -> Transaction:
        """Fill in the void from its original. Raises Rejection."""
        _check_can_be_voided(voided)
        like = restated(negated(voided.event))
        extras = cast(Extras, void.extras)
        values = (like.extras.values if like.extras else {}) | extras.values
        return replace(
            void,
            amount=like.amount,
            currency=like.currency,
            metadata=like.metadata,
            charged=like.charged,
            extras=Extras(values, extras.applied, {self: voided}),
        )

    def original(self, void: Transaction) -> SettledEvent:
        return self._worked(void).event

    def added_bytes(self, transaction: Transaction) -> int:
        event = self.original(transaction)
        return len(msgspec.json.encode(negated(replace(event, metadata=msgspec.Raw(b"null")))))

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        details: defaultdict[str, list[object]] = defaultdict(list)
        settled, drifts = [], []
        for void in transactions:
            event = negated(self.original(void))
            event.void_of, event.reason = event.id, reason_of(void)
            left = self._take_back(void, stores)
            if event.refund and left:
                event.refund.refunded, event.refund.remaining = map(plain, left)
            for name in ("conversion", "invoice", "split", "refund", "void_of", "reason"):
                details[name].append(getattr(event, name))
            settled.append(Decimal(event.settled_amount))
            drifts.append(Decimal(event.drift))
        unrounded = list(map(EXACT.subtract, settled, drifts))
        return Rounded(unrounded, settled, drifts, [False] * len(settled), details)

    def settled_alone(
        self, transaction: Transaction, carries: RunningTotals = NO_CARRIES
    ) -> Decimal:
        return EXACT.minus(Decimal(self.original(transaction).settled_amount))

    def explain(self, transaction: Transaction) -> Explanation:
        return [("void", f"it is the exact negative of {transaction.void_of}")]

    def _worked(self, void: Transaction) -> Voided:
        return cast(Voided, cast(Extras, void.extras).worked[self])

    def _take_back(self, void: Transaction, stores: Stores) -> tuple[Decimal, Decimal] | None:
        """Move the carries and the charge. For a refund, give what is then refunded and left."""
        event, charge, refund = self._worked(void)
        amount, settled = Decimal(event.amount), Decimal(event.settled_amount)
        difference = Decimal((event.refund and event.refund.difference) or 0)
        parts = {part.party: Decimal(part.amount) for part in event.split or ()}
        exact: dict[str, Decimal] = {}
        if (carry := self.site.kind(Carry)) and carry.carry == PARTY and parts:
            exact = dict(zip(parts, less_drift(parts, amount), strict=True))
        carried = without_difference(parts, difference, self.step.decimals)
        by_party = {party: GivenBack(own, carried[party]) for party, own in exact.items()}
        whole = GivenBack(amount, EXACT.subtract(settled, difference))
        self._voided.carry_refund(void, whole, by_party, stores)
        stores.charges.note_void(event, void.id)
        if not event.refund:
            if charge:
                stores.charges.update(event.account, event.id, replace(charge, is_voided=True))
            return None
        refunded = EXACT.add(Decimal(event.refund.refunded), settled)
        remaining = EXACT.subtract(Decimal(event.refund.remaining), settled)
        if charge:
            _reopen(charge, refund, event, parts, exact)
            if event.shadow:
                more = paid_back_more(settled, event.charged, self.step.decimals)
                follow_old_system(charge, more, event.split, self.step.decimals, is_undone=True)
            stores.charges.update(event.account, event.refund.of, charge)
            refunded, remaining = charge.refunded, charge.remaining
        return refunded, remaining


def _check_can_be_voided(voided: Voided) -> None:
    event, charge, refund = voided
    name = shown(event.id)
    if event.void_of:
        raise invalid("void_of", f"{name} is itself a void; publish the event under a new id")
    if charge and not event.refund and (charge.asked or charge.refunded):
        raise Rejection(
            Code.REFUND_EXCEEDS_CHARGE,
            f"void_of: {plain(charge.refunded)} of {name} has been refunded; void its refunds "
            "first and replay this, or refund the rest",
        )
    if charge and event.refund and charge.invoice and not (refund and refund.credited):
        raise invalid(
            "void_of",
            f"{name} was credited by a release that did not record which figures it took; "
            "publish a new invoice for it",
        )


def _reopen(
    charge: Charge,
    refund: Refund | None,
    event: SettledEvent,
    parts: dict[str, Decimal],
    exact_parts: dict[str, Decimal],
) -> None:
    """Give a charge back what one refund took from it. The refund's figures are negative."""
    amount, credited = Decimal(event.amount), refund.credited if refund else None
    charge.asked = EXACT.subtract(charge.asked, credited.asked if credited else EXACT.minus(amount))
    charge.refunded = EXACT.add(charge.refunded, Decimal(event.settled_amount))
    charge.voided_refunds += 1
    if charge.invoice and credited:
        credited.undo(charge.invoice, amount)
    for party, part in parts.items():
        if charge.left and party in charge.left:
            charge.left[party] = EXACT.subtract(charge.left[party], part)
        if charge.given_back and party in charge.given_back:
            charge.given_back[party] = max(EXACT.add(charge.given_back[party], part), ZERO)
        if share := (charge.shares or {}).get(party):
            share.left = EXACT.subtract(share.left, exact_parts.get(party, ZERO))
