"""What an invoice is made of, as the sender gave it."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import ClassVar, NamedTuple

from halfcent.money.amounts import EXACT, ZERO
from halfcent.records.extras import Part
from halfcent.records.identity import Listed

_by_value = EXACT.normalize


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

    def fingerprinted(self) -> list[object]:
        """It is written out for a plain line, which is quicker. A test holds it to the list."""
        if (self.base_quantity, self.allowances, self.charges, self.taxes) != (None,) * 4:
            return Part.fingerprinted(self)
        return [
            self.id,
            None if self.amount is None else _by_value(self.amount),
            None if self.quantity is None else _by_value(self.quantity),
            None if self.unit_price is None else _by_value(self.unit_price),
            _by_value(self.tax_rate),
            self.tax_category,
        ]

    @property
    def price(self) -> Decimal:
        """Before it is divided by the base quantity."""
        if self.amount is not None:
            return self.amount
        return EXACT.fma(self.quantity or ZERO, self.unit_price or ZERO, ZERO)  # never -0

    @property
    def all_taxes(self) -> Sequence[Tax]:
        return self.taxes or (Tax(self.tax_rate, None, self.tax_category),)


class ExactAmounts(NamedTuple):
    """Numerators over one divisor. Allowances are negative."""

    lines: list[Decimal]
    adjustments: list[Decimal]
    """The invoice's allowances, and then its charges."""
    divisor: Decimal


class Invoice:
    def __init__(
        self,
        lines: Sequence[Line],
        allowances: Sequence[Adjustment] = (),
        charges: Sequence[Adjustment] = (),
        prepaid: Decimal = ZERO,
    ) -> None:
        self.lines = lines
        self.allowances = allowances
        self.charges = charges
        self.prepaid = prepaid
        self.prices = [line.price for line in lines]
        elaborate = [n for n in lines if n.base_quantity or n.allowances or n.charges or n.taxes]
        self.is_plain = not (elaborate or allowances or charges or prepaid)
        """Whether it has only lines, each with a price and one tax rate."""
        self.exact_grosses: dict[bool, Decimal] = {}
        """Those that have been worked out, by whether tax is included."""
        self.exact_amounts: ExactAmounts | None = None
        """Once they have been worked out."""

    @cached_property
    def taxes_of_lines(self) -> list[Sequence[Tax]]:
        return [line.all_taxes for line in self.lines]
