"""The model's charges, and what a refund takes from one."""

from dataclasses import dataclass
from fractions import Fraction

from tests.support.model_rounding import fitted


@dataclass
class Charge:
    """Sizes. Those that are whole numbers count the increments of its policy."""

    transaction: dict
    policy: str
    definition: tuple
    exact: Fraction
    settled: int
    limit: Fraction
    """The most that its refunds may ask for together."""
    left: dict | None
    """By party."""
    asked: Fraction = Fraction(0)
    refunded: int = 0

    def size_of(self, refund):
        return -Fraction(refund["amount"]) if "amount" in refund else self.exact - self.asked

    def refusal(self, refund):
        currency, size = self.transaction["currency"], self.size_of(refund)
        if refund.get("currency", currency) != currency or self.exact < 0:
            return "invalid_field"
        if "amount" in refund and size <= 0:
            return "invalid_amount"
        return "refund_exceeds_charge" if size <= 0 or self.asked + size > self.limit else None

    def take(self, size, rounded):
        """Gives the change, which is not positive, and whether a tie was met on the way.

        `rounded` gives the increments and the tie of an amount, by the charge's own terms.
        """
        self.asked += size
        count, has_tie = (self.settled, False) if self.asked >= self.exact else rounded(self.asked)
        before, self.refunded = self.refunded, min(count, self.settled)
        return before - self.refunded, has_tie

    def take_from_parties(self, change):
        left = list(self.left.values())
        parts = fitted([change * own for own in left], sum(left) or 1, change)
        for party, part in zip(self.left, parts, strict=True):
            self.left[party] += part
            assert self.left[party] >= 0, "a party has given back more than it had"
        return parts
