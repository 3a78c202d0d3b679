"""What is remembered of a charge, and of a refund. Both are stored as arrays."""

import zlib
from decimal import Decimal, localcontext
from enum import StrEnum

from msgspec import Raw, Struct

from halfcent.money.amounts import EXACT, ZERO
from halfcent.policies.kinds.fx import Rate
from halfcent.policies.kinds.invoice.lines import TaxKey
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.transaction import NULL


class Remembered(Struct, array_like=True, gc=False):
    content: bytes
    """The hash that tells a repeat from a conflict."""
    until_ms: int


class Role(StrEnum):
    """What a figure of an invoice is. The letters are a stored format."""

    LINE = "l"
    ALLOWANCE = "a"
    CHARGE = "c"
    LINE_TAX = "t"
    OTHER_TAX = "o"
    """The tax on an allowance or a charge of the invoice."""


class CreditableAmount(Struct, array_like=True, gc=False):
    """One amount of an invoice. Credits take from it until nothing is left."""

    role: Role
    line: int | None
    """The line that it is credited with. With none, only credits by amount take from it."""
    taxes: list[int]
    """Positions in the invoice's taxes: those that a net bears, or the one that a tax is."""
    total: Decimal
    left: Decimal


class InvoicedLine(Struct, array_like=True, gc=False):
    id: str | None
    quantity: Decimal
    credited: Decimal = ZERO
    """How much of the quantity has been credited by line."""
    credited_amount: Decimal = ZERO
    """How much of its price has been credited by line and amount, besides that."""
    overrides_tax_included: bool = False
    """Whether it was priced with tax where its policy's prices are without, or the reverse."""
    is_charge: bool = False
    """An invoice's charge that has an id is credited as a line is."""


class StoredInvoice(Struct, array_like=True, gc=False):
    lines: list[InvoicedLine]
    taxes: list[TaxKey]
    figures: list[CreditableAmount]
    exact_left: Decimal
    """The invoice's exact amount, less the exact amounts of its credits."""
    is_plain: bool
    bases: list[Decimal] | None = None
    """What the last credit by line left of each figure, once a credit by amount has followed."""


class Share(Struct, array_like=True, gc=False):
    """A party's part of a charge, before any rounding."""

    total: Decimal
    left: Decimal


class Charge(Remembered, tag="charge"):
    terms: int
    """The number of the partition's stored terms that it was settled under."""
    policy: str
    currency: str
    amount: Decimal
    """Of an invoice, this is its net plus its tax."""
    settled: Decimal
    rate: Rate | None = None
    left: dict[str, Decimal] | None = None
    """What each party has not given back."""
    asked: Decimal = ZERO
    """The size of all its refunds' amounts."""
    refunded: Decimal = ZERO
    """The size of all that they were settled at."""
    given_back: dict[str, Decimal] | None = None
    """By party. Release 0.2 did not record it, so its refunds are not in it."""
    invoice: StoredInvoice | None = None
    shares: dict[str, Share] | None = None
    """By party, where each has a running total. Releases before 0.4 did not record them."""
    event: bytes = b""
    """Its settled event, compressed, for a void. Releases before 0.4 did not keep it."""
    difference: Decimal = ZERO
    """Of a shadow charge: how much more the customer paid. `settled` and `left` include it."""
    voided_refunds: int = 0
    is_voided: bool = False
    is_shadow: bool = False

    @property
    def remaining(self) -> Decimal:
        """The old system may have paid back more than a shadow charge had."""
        left = EXACT.subtract(self.settled, self.refunded)
        return left if left >= 0 else EXACT.subtract(left, left)

    @property
    def figure_count(self) -> int:
        """Each of its refunds takes time and memory in proportion to this."""
        return len(self.invoice.figures if self.invoice else ()) + len(self.left or ())


class Credited(Struct, array_like=True, gc=False):
    """What one credit note took from its invoice."""

    asked: Decimal
    figures: dict[int, Decimal]
    lines: dict[int, tuple[Decimal, Decimal]]
    """The quantity and the amount of each line that it named. Both are by position."""

    def undo(self, invoice: StoredInvoice, amount: Decimal) -> None:
        """`amount` is the credit's own, and so negative."""
        with localcontext(EXACT):
            for position, taken in self.figures.items():
                invoice.figures[position].left += taken
            for row, (quantity, of_price) in self.lines.items():
                invoice.lines[row].credited -= quantity
                invoice.lines[row].credited_amount -= of_price
            invoice.exact_left -= amount
        invoice.bases = None


class Refund(Remembered, tag="refund"):
    of: str
    event: bytes = b""
    """As for a charge."""
    credited: Credited | None = None
    charge_until_ms: int | None = None

    def is_of(self, charge: Charge) -> bool:
        """Once its charge has expired, another may have that id."""
        return self.charge_until_ms in (None, charge.until_ms)


def keep_event(entry: Charge | Refund, event: bytes) -> None:
    entry.event = zlib.compress(event, level=1)


def kept_event(entry: Charge | Refund) -> SettledEvent | None:
    return decode_event(zlib.decompress(entry.event)) if entry.event else None


def shadow_metadata(charge: Charge) -> Raw:
    """Null for a charge that halfcent billed itself."""
    event = kept_event(charge) if charge.is_shadow else None
    return event.metadata.copy() if event else NULL
