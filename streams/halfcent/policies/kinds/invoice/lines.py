"""What an invoice is made of, as the sender gave it."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import reduce
from typing import Annotated, ClassVar, NamedTuple

from msgspec import Struct

from halfcent.money.amounts import EXACT, ONE, PERCENT, ZERO
from halfcent.money.fitting import over_one_divisor
from halfcent.policies.edition import V0_2, V0_3, V0_4
from halfcent.policies.fields import UNSTATED, Form, ListOf, Member, Object
from halfcent.records.extras import Part, Sent
from halfcent.records.rejection import invalid


class TaxKey(Struct, array_like=True, frozen=True, gc=False):
    """Tax is rounded once for each of these. Stored as an array."""

    name: str | None
    category: str | None
    rate: Decimal | None
    """None for a tax that is stated as an amount."""
    withheld: bool


class Tax(Part, omit_defaults=True):
    """It has a rate, or an amount as the sender states it."""

    FIRST_FIELDS: ClassVar = 1

    rate: Annotated[Decimal, Member(Form.TAX_RATE, V0_3)] = UNSTATED
    name: Annotated[str | None, Member(Form.NAME, V0_3)] = None
    category: Annotated[str | None, Member(Form.NAME, V0_3)] = None
    withheld: Annotated[bool, Member(Form.FLAG, V0_3)] = False
    compound: Annotated[bool, Member(Form.FLAG, V0_3)] = False
    amount: Annotated[Decimal | None, Member(Form.MONEY, V0_4, in_place_of="rate")] = None

    def checked(self, event: Sent) -> "Tax":
        if self.amount is None and self.rate is UNSTATED:
            raise event.missing(self, "rate", "add it")
        if self.amount is not None and self.rate is not UNSTATED:
            raise invalid(event.label(self, "amount"), "the tax has a rate too; give only one")
        return self

    @property
    def key(self) -> TaxKey:
        rate = self.rate if self.amount is None else None
        return TaxKey(self.name, self.category, rate, self.withheld)


_TAXES = ListOf(Object(Tax, "tax_"), count_max=10)


class Adjustment(Part, omit_defaults=True):
    """An allowance or a charge. It has an amount, or a percentage."""

    amount: Annotated[Decimal | None, Member(Form.MONEY, V0_3)] = None
    percent: Annotated[Decimal | None, Member(Form.SIZE, V0_3)] = None
    base: Annotated[Decimal | None, Member(Form.MONEY, V0_3)] = None
    taxes: Annotated[list[Tax] | None, Member(_TAXES, V0_3)] = None
    """On an invoice, None divides it among the lines, and an empty list is outside tax."""
    # `checked` moves these two into `taxes`.
    tax_rate: Annotated[Decimal | None, Member(Form.TAX_RATE, V0_3)] = None
    tax_category: Annotated[str | None, Member(Form.NAME, V0_3)] = None
    tax_included: Annotated[bool | None, Member(Form.FLAG, V0_4)] = None
    compound: Annotated[bool, Member(Form.FLAG, V0_4)] = False
    """Whether an allowance's percentage is of what the earlier ones left."""
    capped: Annotated[bool, Member(Form.FLAG, V0_4)] = False
    """Whether an allowance takes at most what is left."""
    id: Annotated[str | None, Member(Form.NAME, V0_4)] = None
    """By this, a credit note names an invoice's charge."""

    def checked(self, event: Sent) -> "Adjustment":
        if self.amount is None and self.percent is None:
            raise event.missing(self, "amount", "give an amount or a percent")
        if self.amount is not None and (self.percent is not None or self.base is not None):
            raise invalid(
                event.label(self, "base" if self.percent is None else "percent"),
                "it has an amount too; give an amount, or a percent with any base",
            )
        if self.tax_rate is not None:
            if self.taxes:
                raise invalid(event.label(self, "taxes"), "it has a tax rate too; give only one")
            self.taxes = [Tax(self.tax_rate)]
        for tax in self.taxes or ():
            tax.category = tax.category or self.tax_category
        self.tax_rate = self.tax_category = None
        return self

    def value(self, default_base: Decimal, divisor: Decimal, taken: Decimal = ZERO) -> Decimal:
        """Give its exact size times the divisor, as `default_base` and what is `taken` are."""
        if self.percent is None:
            size = EXACT.multiply(self.amount or ZERO, divisor)
        else:
            base = default_base if self.base is None else EXACT.multiply(self.base, divisor)
            base = EXACT.subtract(base, taken) if self.compound else base
            size = EXACT.multiply(EXACT.multiply(base, self.percent), PERCENT)
        if not self.capped:
            return size
        low, high = sorted((ZERO, EXACT.subtract(default_base, taken)))
        return min(max(size, low), high)


def signed_values(
    allowances: Sequence[Adjustment],
    charges: Sequence[Adjustment],
    base: Decimal,
    divisor: Decimal,
    rounded: Callable[[Decimal], Decimal] = EXACT.plus,
) -> list[Decimal]:
    """An allowance is rounded as it is printed, before it is taken off.

    >>> percents = [Adjustment(percent=Decimal(20)), Adjustment(percent=Decimal(10), compound=True)]
    >>> signed_values(percents, [], base=Decimal(100), divisor=ONE)
    [Decimal('-20.00'), Decimal('-8.0000')]
    """
    values, taken = [], ZERO
    for allowance in allowances:
        size = rounded(allowance.value(base, divisor, taken))
        values.append(EXACT.minus(size))
        taken = EXACT.add(taken, size)
    return values + [rounded(charge.value(base, divisor)) for charge in charges]


class _OneFigure(Part):
    """A plain figure, such as `discount_percent`, that a mapping takes for an adjustment."""

    percent: Annotated[Decimal | None, Member(Form.SIZE, V0_3, is_standard=False)] = None
    amount: Annotated[Decimal | None, Member(Form.MONEY, V0_3, is_standard=False)] = None
    tax_rate: Annotated[Decimal | None, Member(Form.TAX_RATE, V0_3, is_standard=False)] = None

    def checked(self, event: Sent) -> Adjustment | None:
        if self.percent and self.amount:
            problem = f"there is {event.label(self, 'amount')} too; map only one of the two"
            raise invalid(event.label(self, "percent"), problem)
        if not (self.percent or self.amount):
            return None
        taxes = None if self.tax_rate is None else [Tax(self.tax_rate)]
        return Adjustment(self.amount or None, self.percent or None, None, taxes)


def adjustments(prefix: str, shorthand_prefix: str, have_taxes: bool) -> Member:
    without: tuple[str, ...] = ("id",) if prefix == "allowance_" else ("compound", "capped")
    without += () if have_taxes else ("taxes", "tax_rate", "tax_category", "tax_included", "id")
    shorthand = Object(_OneFigure, shorthand_prefix, without)
    return Member(ListOf(Object(Adjustment, prefix, without), shorthand=shorthand), V0_3)


_ALLOWANCES_OF_A_LINE = adjustments("allowance_", "line_discount_", have_taxes=False)
_CHARGES_OF_A_LINE = adjustments("charge_", "line_surcharge_", have_taxes=False)


class Line(Part, omit_defaults=True):
    """Has an amount, or a quantity and a unit price, or all three."""

    FIRST_FIELDS: ClassVar = 6

    id: Annotated[str | None, Member(Form.NAME, V0_2)] = None
    amount: Annotated[Decimal | None, Member(Form.MONEY, V0_2)] = None
    quantity: Annotated[Decimal | None, Member(Form.NUMBER, V0_2)] = None
    unit_price: Annotated[Decimal | None, Member(Form.MONEY, V0_2)] = None
    tax_rate: Annotated[Decimal, Member(Form.TAX_RATE, V0_2)] = UNSTATED
    tax_category: Annotated[str | None, Member(Form.NAME, V0_2)] = None
    base_quantity: Annotated[Decimal | None, Member(Form.SIZE, V0_3)] = None
    allowances: Annotated[list[Adjustment] | None, _ALLOWANCES_OF_A_LINE] = None
    charges: Annotated[list[Adjustment] | None, _CHARGES_OF_A_LINE] = None
    taxes: Annotated[list[Tax] | None, Member(_TAXES, V0_3)] = None
    withheld_rate: Annotated[Decimal | None, Member(Form.TAX_RATE, V0_3, is_standard=False)] = None
    """`checked` moves it into `taxes`."""
    tax_included: Annotated[bool | None, Member(Form.FLAG, V0_4)] = None

    def checked(self, event: Sent) -> "Line":
        if self.base_quantity is not None:
            if not self.base_quantity:
                raise invalid(event.label(self, "base_quantity"), "it is zero; use one above zero")
            if self.base_quantity == 1:
                self.base_quantity = None
        self.allowances, self.charges = self.allowances or None, self.charges or None
        if self.taxes is not None or self.withheld_rate is not None:
            self._check_taxes(event)
        self.tax_rate = self.tax_rate or UNSTATED
        if self.quantity is None or self.unit_price is None:
            self._check_amount_alone(event)
        if self.amount is not None and (self.quantity is not None or self.unit_price is not None):
            self._check_amount_agrees(self.amount, event)
        return self

    def _check_taxes(self, event: Sent) -> None:
        if self.taxes and self.tax_rate is not UNSTATED:
            problem = "the line has a tax rate too; give one of the two"
            raise invalid(event.label(self, "taxes"), problem)
        for tax in self.taxes or ():
            tax.category = tax.category or self.tax_category
        self.taxes = self.taxes or None
        if self.withheld_rate:
            self.taxes = [*self.all_taxes, Tax(self.withheld_rate, withheld=True)]
            self.tax_rate, self.tax_category = UNSTATED, None
        self.withheld_rate = None

    def _check_amount_agrees(self, stated: Decimal, event: Sent) -> None:
        """An amount that only repeats what the line's other figures give is not kept."""
        each = stated if self.unit_price is None else self.unit_price
        agreeing = [EXACT.multiply(1 if self.quantity is None else self.quantity, each)]
        if self.base_quantity or self.allowances or self.charges:
            self.amount = None
            agreeing.append(self.adjusted_price)
        if EXACT.multiply(stated, self.base_quantity or ONE) in agreeing:
            return
        self.amount = stated
        if self.quantity is None or self.unit_price is None:
            problem = "it is not the unit price; give the quantity, or only one of the two"
            if self.unit_price is None:
                problem = "it may be for one unit or for all; give the unit price, or no quantity"
            raise invalid(event.label(self, "amount"), problem)

    def _check_amount_alone(self, event: Sent) -> None:
        if self.amount is None:
            member = "quantity" if self.quantity is None else "unit_price"
            is_bare = self.quantity is None and self.unit_price is None
            raise event.missing(
                self,
                "amount" if is_bare else member,
                "give a line an amount, or a quantity and a unit price",
            )
        for member in ("allowances", "charges", "base_quantity"):
            if getattr(self, member):
                raise invalid(
                    event.label(self, member),
                    "the line's amount may or may not include this; give a quantity and a unit "
                    "price",
                )

    @property
    def rounded_by_sender(self) -> Decimal | None:
        """Its amount, where that is not just the quantity times the unit price."""
        if self.amount is None or self.quantity is None or self.unit_price is None:
            return None
        has_more = self.base_quantity or self.allowances or self.charges
        is_product = not has_more and self.amount == EXACT.multiply(self.quantity, self.unit_price)
        return None if is_product else self.amount

    @property
    def price(self) -> Decimal:
        """Before it is divided by the base quantity."""
        if self.amount is not None and self.rounded_by_sender is None:
            return self.amount
        price = EXACT.multiply(self.quantity or ZERO, self.unit_price or ZERO)
        return price or price.copy_abs()

    @property
    def adjusted_price(self) -> Decimal:
        """With its allowances and charges, and before it is divided by the base quantity."""
        price, divisor = self.price, self.base_quantity or ONE
        values = signed_values(self.allowances or (), self.charges or (), price, divisor)
        return reduce(EXACT.add, values, price)

    @property
    def all_taxes(self) -> Sequence[Tax]:
        return self.taxes or (Tax(self.tax_rate or ZERO, None, self.tax_category),)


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
        self._has_base_quantities = any(line.base_quantity for line in elaborate)
        self.has_senders_rounding = any(
            line.rounded_by_sender is not None for line in lines if line.amount is not None
        )
        self._is_plain = not (
            elaborate or allowances or charges or prepaid or self.has_senders_rounding
        )
        self.taxes_of_lines = [line.all_taxes for line in lines]
        items: list[Line | Adjustment] = [*lines, *allowances, *charges]
        self._stated_inclusions = [item.tax_included for item in items]
        self.exact_grosses: dict[bool, Decimal] = {}
        """Those that have been worked out, by whether tax is included."""
        self.exact_amounts: ExactAmounts | None = None
        """Once they have been worked out."""

    def is_plain(self, tax_included: bool) -> bool:
        """Whether it has only lines, each with one tax rate and a price as its policy takes it."""
        return self._is_plain and (not tax_included) not in self._stated_inclusions

    def inclusions(self, tax_included: bool) -> list[bool]:
        """Say of each line, allowance and charge whether its figure includes tax."""
        return [tax_included if own is None else own for own in self._stated_inclusions]

    def as_sender_rounded(self) -> "Invoice":
        """Put the amount of each line that its sender rounded in place of its price."""
        if not self.has_senders_rounding:
            return self
        lines = [n if n.rounded_by_sender is None else Line(amount=n.amount) for n in self.lines]
        return Invoice(lines, self.allowances, self.charges)

    def over_base_quantities(self, amounts: list[Decimal]) -> tuple[list[Decimal], Decimal]:
        """Divide each line's amount by its base quantity. Gives numerators over one divisor."""
        if not self._has_base_quantities:
            return amounts, ONE
        return over_one_divisor(amounts, [line.base_quantity or ONE for line in self.lines])
