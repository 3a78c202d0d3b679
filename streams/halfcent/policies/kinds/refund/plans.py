"""Charges that are remembered, and refunds that never pass them and end on them."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, cast

import msgspec
from msgspec.structs import replace

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ONE, ZERO, plain, trimmed, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import InexactError, find_ties
from halfcent.policies.amount import inexact
from halfcent.policies.kinds.carry import PARTY, Carry
from halfcent.policies.kinds.fx import (
    FX,
    MarketRate,
    conversion_detail,
    convert_invoice,
    quotient,
    stated,
)
from halfcent.policies.kinds.invoice.bill import Bill
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.charge import Charge, Refund, Share, StoredInvoice
from halfcent.policies.kinds.refund.credit import Credit, Taken
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, GIVERS
from halfcent.policies.kinds.refund.invoiced import stored_invoice
from halfcent.policies.kinds.refund.parties import exact_parts, parts_given_back, without_difference
from halfcent.policies.kinds.refund.shadow import (
    follow_old_system,
    paid_back_more,
    take_as_paid,
    with_metadata_of,
)
from halfcent.policies.kinds.split.parties import SPLIT, by_giver
from halfcent.policies.kinds.split.plans import ExactShares, part_details
from halfcent.policies.plan import (
    NO_CARRIES,
    Explanation,
    GivenBack,
    Plan,
    Rounded,
    RunningTotals,
    Stores,
)
from halfcent.policies.step import Quotients
from halfcent.records.event import PartDetail, RefundDetail
from halfcent.records.extras import Extras
from halfcent.records.rejection import Code, Rejection, invalid
from halfcent.records.transaction import Transaction


class ChargePlan(Plan):
    """Settles as its inner plan does, and remembers what came of each charge."""

    remembers_ids = True

    def __init__(self, inner: Plan, days: int) -> None:
        super().__init__(inner.site, inner.step)
        self.inner = inner
        self._days = days
        self.refunds = RefundPlan(inner, days)

    def refusal(self, transaction: Transaction) -> Rejection | None:
        return self.inner.refusal(transaction)

    @property
    def unit(self) -> Decimal:
        return self.inner.unit

    def added_bytes(self, transaction: Transaction) -> int:
        return self.inner.added_bytes(transaction)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        rounded = self.inner.settle(transactions, amounts, stores._replace(takes_refunds=True))
        if not stores.is_applied:
            return rounded
        splits = cast(Sequence[list[PartDetail]], rounded.details.get("split"))
        own = b"", 0, stores.charges.terms, self.name, self.currency
        for position, transaction in enumerate(transactions):
            charge = Charge(*own, amounts[position], rounded.settled[position])
            if self.site.kind(MarketRate):
                charge.rate = FX.of(transaction)
            parties = SPLIT.of(transaction) or ()
            working = rounded.workings[position] if rounded.workings else None
            if isinstance(working, Bill):
                charge.amount = working.gross
                charge.invoice = stored_invoice(working, amounts[position])
            elif isinstance(working, ExactShares):
                shares = by_giver(working, parties)
                charge.shares = {party: Share(own, own) for party, own in shares.items()}
            if splits:
                paid = {part.party: Decimal(part.amount) for part in splits[position]}
                charge.left = by_giver(paid, parties)
            if transaction.time_ms < stores.live_from_ms:
                take_as_paid(charge, transaction.charged, self.step.decimals)
            stores.charges.add(transaction, charge, self._days)
        return rounded

    def explain(self, transaction: Transaction) -> Explanation:
        days = f"it can be refunded for {self._days} days"
        return [*self.inner.explain(transaction), ("charge", days)]


class _Asked(NamedTuple):
    size: Decimal
    """The negative of the refund's exact amount."""
    in_all: Decimal
    """What the charge's refunds have asked for, with this one."""
    credit: Credit | None = None


class _Worked(NamedTuple):
    """A refund that has been held against its charge, and has only to be recorded."""

    as_sent: Transaction
    """A repeat is compared with this, and not with what was filled in."""
    charge_after: Charge
    unrounded: Decimal
    settled: Decimal
    is_tie: bool
    details: dict[str, object]
    taken: Taken | None
    """From an invoice. The charge shares its invoice with `charge_after`, and it is not copied."""
    asked: Decimal
    """What it adds to all that has been asked of its charge."""
    given_back: GivenBack
    """As the carries take it, which is without any of a shadow charge's difference."""
    by_party: dict[str, GivenBack]
    """Where each party has a running total."""


class RefundPlan(Plan):
    """The refunds of the charges of one plan. No two of a batch may have one charge."""

    remembers_ids = True

    def __init__(self, charged: Plan, days: int) -> None:
        super().__init__(charged.site, charged.step)
        self._days = days
        self._charged = charged

    def completed(self, refund: Transaction, charge: Charge) -> Transaction:
        """Work the refund out, and fill in what it leaves to its charge. Raises Rejection."""
        _check_fits(refund, charge)
        try:
            if charge.invoice:
                asked = self._ask_of_invoice(refund, charge, charge.invoice)
            else:
                asked = _ask(refund, charge)
            worked = self._work_out(refund, charge, asked)
        except InexactError:
            raise inexact(self, "amount", refund.amount or "the credit") from None
        extras = replace(cast(Extras, refund.extras), worked={self: worked})
        amount = plain(EXACT.minus(asked.size))
        metadata = with_metadata_of(charge, refund.metadata)
        return replace(
            refund, amount=amount, currency=charge.currency, metadata=metadata, extras=extras
        )

    def added_bytes(self, transaction: Transaction) -> int:
        details = self._worked(transaction).details
        return len(msgspec.json.encode([details.get("invoice"), details.get("split")]))

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        refunds = list(map(self._worked, transactions))
        details: defaultdict[str, list[object]] = defaultdict(list)
        for refund in refunds:
            sent, charge_id = refund.as_sent, refund.as_sent.refund_of or ""
            entry = Refund(b"", 0, charge_id, charge_until_ms=refund.charge_after.until_ms)
            if refund.taken:
                entry.credited = refund.taken.apply(refund.given_back.exact, refund.asked)
            self._charged.carry_refund(sent, refund.given_back, refund.by_party, stores)
            if sent.time_ms < stores.live_from_ms:
                parts = cast(list[PartDetail] | None, refund.details.get("split"))
                more = paid_back_more(refund.settled, sent.charged, self.step.decimals)
                follow_old_system(refund.charge_after, more, parts, self.step.decimals)
            stores.charges.update(sent.account, charge_id, refund.charge_after)
            stores.charges.add(sent, entry, self._days)
            for name, detail in refund.details.items():
                details[name].append(detail)
        unrounded, settled = [r.unrounded for r in refunds], [r.settled for r in refunds]
        drifts = list(map(EXACT.subtract, settled, unrounded))
        return Rounded(unrounded, settled, drifts, [r.is_tie for r in refunds], details)

    def explain(self, transaction: Transaction) -> Explanation:
        rule = (
            f"all that is refunded of {transaction.refund_of} is rounded as that charge was, up to "
            "what it settled at; this refund pays the difference from the total before it"
        )
        return [("refund", rule)]

    def settled_alone(
        self, transaction: Transaction, carries: RunningTotals = NO_CARRIES
    ) -> Decimal:
        return self._worked(transaction).settled

    def _worked(self, transaction: Transaction) -> _Worked:
        return cast(_Worked, cast(Extras, transaction.extras).worked[self])

    def _ask_of_invoice(
        self, refund: Transaction, charge: Charge, invoice: StoredInvoice
    ) -> _Asked:
        decimals = self.site.decimals[self.currency] or 0
        mode = Mode(self.site.rounding.mode or Mode.HALF_AWAY_FROM_ZERO)
        invoicing = self.site.kind(Invoicing) or Invoicing()
        credit = Credit(invoice, unit_at(decimals), mode, invoicing.tax_included)
        if lines := CREDITED_LINES.of(refund):
            credit.take_lines(lines, charge.voided_refunds > 0)
            size, in_all = credit.exact, EXACT.add(charge.asked, credit.size)
        elif refund.amount:
            size, in_all, _ = _ask(refund, charge)
            # With cash rounding, either the total or net plus tax is the whole invoice.
            if in_all >= (charge.amount if charge.rate else min(charge.amount, charge.settled)):
                credit.take_all()
            else:
                credit.take_amount(in_all)
        elif credit.takes_all:
            raise _exceeds(refund, charge, "nothing")
        else:
            credit.take_all()
            size = in_all = credit.size
        if credit.takes_all:
            in_all = max(in_all, charge.amount)
        if not refund.amount:
            # The last credit takes the rest of the exact amount, so that the drift is undone too.
            size = trimmed(invoice.exact_left if credit.takes_all else size, decimals)
        return _Asked(size, in_all, credit)

    def _work_out(self, refund: Transaction, charge: Charge, asked: _Asked) -> _Worked:
        refunded, is_tie = self._refunded_in_all(charge, asked.in_all)
        if charge.asked:  # a void may have left more refunded than is due
            refunded = max(refunded, charge.refunded)
        size = EXACT.subtract(refunded, charge.refunded)
        after = replace(charge, asked=asked.in_all, refunded=refunded)
        given_back, by_party = GivenBack(asked.size, self._carried(charge, asked, size)), {}
        left = plain(refunded), plain(after.remaining)
        difference = EXACT.subtract(given_back.settled, size)
        detail = RefundDetail(
            refund.refund_of or "", *left, plain(difference) if difference else None
        )
        details: dict[str, object] = {"refund": detail}
        unrounded = EXACT.minus(asked.size)
        if charge.rate:
            unrounded = stated(self._value(charge, unrounded))
            details["conversion"] = conversion_detail(unrounded, charge.rate)
        if (credit := asked.credit) and charge.rate:
            own = credit.detail(credit.size, self.site.decimals[self.currency] or 0)
            details["invoice"] = convert_invoice(self, own, charge.rate, EXACT.minus(size))
        elif credit:
            details["invoice"] = credit.detail(size, self.step.decimals)
        if charge.left or GIVERS.of(refund):
            parts = self._take_from_parties(refund, after, size)
            paid = list(map(EXACT.minus, parts.values()))
            details["split"] = part_details(list(parts), paid, self.step.decimals)
            if (carry := self.site.kind(Carry)) and carry.carry == PARTY:
                carried = without_difference(parts, EXACT.minus(difference), self.step.decimals)
                by_party = _take_from_shares(refund, after, asked.size, carried)
        taken, settled = credit.taken if credit else None, EXACT.minus(size)
        added = EXACT.subtract(asked.in_all, charge.asked)
        return _Worked(
            refund, after, unrounded, settled, is_tie, details, taken, added, given_back, by_party
        )

    def _carried(self, charge: Charge, asked: _Asked, size: Decimal) -> Decimal:
        """Give the refund's size, had the customer paid just what its charge settled at."""
        if not charge.difference:
            return size
        settled = EXACT.subtract(charge.settled, charge.difference)
        own = replace(charge, settled=settled, difference=ZERO)
        before = self._refunded_in_all(own, charge.asked)[0] if charge.asked else ZERO
        return EXACT.subtract(self._refunded_in_all(own, asked.in_all)[0], before)

    def _refunded_in_all(self, charge: Charge, asked: Decimal) -> tuple[Decimal, bool]:
        """Round the total that has been asked for, and tell whether that met a tie."""
        is_part_of_paid = charge.difference and not charge.rate and asked < charge.settled
        if asked == charge.amount or (asked > charge.amount and not is_part_of_paid):
            return charge.settled, False
        values, divisor = self.step.first(*self._value(charge, asked))
        (rounded,) = self.step.last(values, divisor)
        (is_tie,) = find_ties(values, self.step.increment, divisor)
        return min(rounded, charge.settled), is_tie

    def _value(self, charge: Charge, amount: Decimal) -> Quotients:
        return quotient(amount, self.currency, charge.rate) if charge.rate else ([amount], ONE)

    def _take_from_parties(
        self, refund: Transaction, charge: Charge, size: Decimal
    ) -> dict[str, Decimal]:
        left, before = charge.left or {}, charge.given_back or {}
        unit = self._charged.unit_for([size, *left.values(), *before.values()])
        parts = parts_given_back(charge, size, GIVERS.of(refund), unit)
        charge.left = {party: EXACT.subtract(left[party], part) for party, part in parts.items()}
        charge.given_back = {p: EXACT.add(before.get(p, ZERO), part) for p, part in parts.items()}
        return parts


def _take_from_shares(
    refund: Transaction, charge: Charge, size: Decimal, parts: dict[str, Decimal]
) -> dict[str, GivenBack]:
    exact = exact_parts(charge, size, parts, are_stated=bool(GIVERS.of(refund)))
    by_party = dict(zip(parts, map(GivenBack, exact, parts.values()), strict=True))
    charge.shares = charge.shares and {
        party: replace(share, left=EXACT.subtract(share.left, by_party[party].exact))
        for party, share in charge.shares.items()
    }
    return by_party


def _check_fits(refund: Transaction, charge: Charge) -> None:
    charge_id = shown(refund.refund_of or "")
    if refund.currency not in ("", charge.currency):
        raise invalid(
            "currency",
            f"charge {charge_id} was in {charge.currency}, not in {shown(refund.currency)}; "
            "refund it in that",
        )
    if charge.is_voided:
        raise Rejection(
            Code.REFUND_EXCEEDS_CHARGE,
            f"refund_of: charge {charge_id} has been voided, so nothing is left to refund",
        )
    if charge.amount < 0:
        raise invalid("refund_of", f"{charge_id} is negative, and so no charge; name one")
    if CREDITED_LINES.of(refund) and not charge.invoice:
        raise Rejection(
            Code.MISSING_FIELD,
            f"amount: it is missing, but the refund has 'lines', and charge {charge_id} is no "
            "invoice; give its amount, or to refund all that is left, leave the lines out too",
        )


def _ask(refund: Transaction, charge: Charge) -> _Asked:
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
        raise _exceeds(refund, charge, room)
    return _Asked(size, EXACT.add(charge.asked, size))


def _exceeds(refund: Transaction, charge: Charge, room: str) -> Rejection:
    return Rejection(
        Code.REFUND_EXCEEDS_CHARGE,
        f"amount: of charge {shown(refund.refund_of or '')}, {room} is left to refund in "
        f"{charge.currency}; ask for no more",
    )
