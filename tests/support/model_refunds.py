"""The model's charges, and what a refund takes from one."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from operator import add, sub
from typing import NamedTuple

from tests.support.model_billing import SHARE_SCALE
from tests.support.model_credits import Credit, OpenInvoice, taken_fairly
from tests.support.model_invoices import Refused
from tests.support.model_rounding import in_proportion, number


class Refund(NamedTuple):
    """Sizes, without a sign."""

    exact: Fraction
    asked_in_all: Fraction
    paid_back: Fraction
    has_tie: bool
    credit: Credit | None
    parts: dict
    are_parts_stated: bool


@dataclass
class Charge:
    """Only `apply` changes it."""

    transaction: dict
    policy: str
    definition: tuple
    rounded: Callable
    """Gives what an amount would settle at on the charge's terms, and whether it is a tie."""
    amount: Fraction
    """Of an invoice, its net plus its tax."""
    exact_left: Fraction
    settled: Fraction
    units: tuple
    """The policy's increment and the minor unit, in the currency that it settled in."""
    scale: int
    """How many minor units make one of its own currency."""
    got: dict
    """By party, as is `left`."""
    left: dict
    invoice: OpenInvoice | None
    shares: dict
    """Exact, by party, where each has a running total. So is `shares_left`."""
    shares_left: dict
    asked: Fraction = Fraction(0)
    refunded: Fraction = Fraction(0)

    def work_out(self, refund):
        """Raises Refused."""
        currency = self.transaction["currency"]
        if refund.get("currency", currency) != currency or self.amount < 0:
            raise Refused("invalid_field")
        if "lines" in refund and not self.invoice:
            raise Refused("missing_field")
        exact, in_all, credit = self._credit(refund) if self.invoice else self._ask(refund)
        refunded, has_tie = self.settled, False
        if in_all < self.amount:
            refunded, has_tie = self.rounded(in_all)
        paid_back = min(refunded, self.settled) - self.refunded
        parts = self._parts(refund, paid_back)
        return Refund(exact, in_all, paid_back, has_tie, credit, parts, "split" in refund)

    def take_shares(self, refund):
        """Give the refund's exact size by party, over SHARE_SCALE, and take it off their shares."""
        totals, lefts = list(self.shares.values()), list(self.shares_left.values())
        size = int(refund.exact * SHARE_SCALE)
        if refund.are_parts_stated:
            paid = [int(part * SHARE_SCALE) for part in refund.parts.values()]
            exact = list(map(add, paid, in_proportion(size - sum(paid), totals)))
        else:
            exact = taken_fairly(size, totals, lefts)
        self.shares_left = dict(zip(self.shares, map(sub, lefts, exact), strict=True))
        return dict(zip(self.shares, exact, strict=True))

    def apply(self, refund):
        self.asked = refund.asked_in_all
        self.exact_left -= refund.exact
        self.refunded += refund.paid_back
        self.left = {party: self.left[party] - part for party, part in refund.parts.items()}
        if refund.credit:
            self.invoice.apply(refund.credit)

    @property
    def _wholes(self):
        """The figures by which all of it can be asked back."""
        return [self.amount] if self.definition.fx else [self.amount, self.settled]

    def _ask(self, refund):
        size = -number(refund["amount"]) if "amount" in refund else self.amount - self.asked
        if "amount" in refund and size <= 0:
            raise Refused("invalid_amount")
        if size <= 0 or self.asked + size > max(self._wholes):
            raise Refused("refund_exceeds_charge")
        return size, self.asked + size, None

    def _credit(self, refund):
        invoice = self.invoice
        if "amount" in refund:
            exact, in_all, _ = self._ask(refund)
            is_all = in_all >= min(self._wholes)
            credit = invoice.the_rest() if is_all else invoice.by_amount(in_all * self.scale)
        elif "lines" in refund:
            credit = invoice.by_line(refund["lines"])
            exact = credit.exact
            in_all = self.asked + Fraction(invoice.gross_of(credit.taken), self.scale)
        elif any(invoice.left):
            credit = invoice.the_rest()
            exact = in_all = Fraction(invoice.gross_of(credit.taken), self.scale)
        else:
            raise Refused("refund_exceeds_charge")
        if credit.taken == invoice.left:
            in_all = max(in_all, self.amount)
            if "amount" not in refund:
                exact = self.exact_left
        return exact, in_all, credit

    def _parts(self, refund, paid_back):
        got, left = self.got.values(), self.left.values()
        unit = next(u for u in self.units if not any(n % u for n in (paid_back, *got, *left)))
        stated = {giver["party"]: number(giver["fixed"]) for giver in refund.get("split", ())}
        if not stated:
            counts = ([n // unit for n in own] for own in (got, left))
            parts = taken_fairly(paid_back // unit, *counts) if got else []
            return {party: part * unit for party, part in zip(self.got, parts, strict=True)}
        is_misstated = any(party not in self.got or part % unit for party, part in stated.items())
        if is_misstated or sum(stated.values()) != paid_back:
            raise Refused("invalid_field")
        if any(part > max(self.left[party], 0) for party, part in stated.items()):
            raise Refused("refund_exceeds_charge")
        return dict.fromkeys(self.got, 0) | stated
