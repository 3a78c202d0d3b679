"""What an invoice is made of, as the sender gave it."""

from collections.abc import Sequence
from decimal import Decimal
from typing import ClassVar, NamedTuple

from halfcent.money.amounts import EXACT, ZERO
from halfcent.records.extras import Part
from halfcent.records.identity import Listed

HUNDRED = Decimal(100)


class TaxKey(NamedTuple):
    """Tax is rounded once for each of these."""

    name: str | None
    category: str | None
    rate: Decimal
    withheld: bool


class Tax(Part, omit_defaults=True):
    FINGERPRINT: ClassVar = Listed(
        always=("rate",), unless_default=("name", "category", "withheld", "compound")
    )

    rate: Decimal
    """A percentage."""
    name: str | None = None
    category: str | None = None
    withheld: bool = False
    compound: bool = False

    @property
    def key(self) -> TaxKey:
        return TaxKey(self.name, self.category, self.rate, self.withheld)


class Adjustment(Part, omit_defaults=True):
    """An allowance or a charge. It has an amount, or a percentage."""

    FINGERPRINT: ClassVar = Listed(unless_default=("amount", "percent", "base", "taxes"))

    amount: Decimal | None = None
    percent: Decimal | None = None
    base: Decimal | None = None
    taxes: list[Tax] | None = None
    """On an invoice, None divides it among the lines, and an empty list is outside tax."""

    def value(self, default_base: Decimal, divisor: Decimal) -> Decimal:
        """Give its exact size times the divisor, as `default_base` is given."""
        if self.percent is None:
            return EXACT.multiply(self.amount or ZERO, divisor)
        base = default_base if self.base is None else EXACT.multiply(self.base, divisor)
        return EXACT.multiply(base, self.percent).scaleb(-2, EXACT)


class Line(Part, omit_defaults=True):
    """Has an amount, or a quantity and a unit price."""

    FINGERPRINT: ClassVar = Listed(
        always=("id", "amount", "quantity", "unit_price", "tax_rate", "tax_category"),
        unless_default=("base_quantity", "allowances", "charges", "taxes"),
    )

    id: str | None = None
    amount: Decimal | None = None
    quantity: Decimal | None = None
    unit_price: Decimal | None = None
    tax_rate: Decimal = ZERO
    tax_category: str | None = None
    base_quantity: Decimal | None = None
    allowances: list[Adjustment] | None = None
    charges: list[Adjustment] | None = None
    taxes: list[Tax] | None = None

    @property
    def is_plain(self) -> bool:
        return not (self.base_quantity or self.allowances or self.charges or self.taxes)

    @property
    def price(self) -> Decimal:
        """Before it is divided by the base quantity."""
        if self.amount is not None:
            return self.amount
        return EXACT.plus(EXACT.multiply(self.quantity or ZERO, self.unit_price or ZERO))

    @property
    def all_taxes(self) -> Sequence[Tax]:
        return self.taxes or (Tax(self.tax_rate, None, self.tax_category),)


class Invoice(NamedTuple):
    lines: Sequence[Line]
    allowances: Sequence[Adjustment] = ()
    charges: Sequence[Adjustment] = ()
    prepaid: Decimal = ZERO

    @property
    def is_plain(self) -> bool:
        """Whether it has only lines, each with a price and one tax rate."""
        has_more = self.allowances or self.charges or self.prepaid
        return not has_more and all(line.is_plain for line in self.lines)
