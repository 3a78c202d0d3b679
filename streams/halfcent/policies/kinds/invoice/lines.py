"""An invoice's lines, and how they are read."""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import ClassVar

from halfcent.money.amounts import EXACT, ZERO, is_plain, plain, trimmed
from halfcent.policies.fields import Field, Item
from halfcent.records.extras import Part
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection, checked_amount, invalid, missing

HUNDRED = Decimal(100)


class Line(Part, omit_defaults=True):
    """Has an amount, or a quantity and a unit price."""

    FINGERPRINT: ClassVar = Listed(
        always=("id", "amount", "quantity", "unit_price", "tax_rate", "tax_category")
    )

    id: str | None = None
    amount: Decimal | None = None
    quantity: Decimal | None = None
    unit_price: Decimal | None = None
    tax_rate: Decimal = ZERO
    tax_category: str | None = None

    @property
    def exact(self) -> Decimal:
        if self.amount is not None:
            return self.amount
        return EXACT.plus(EXACT.multiply(self.quantity or ZERO, self.unit_price or ZERO))


def exact_gross(lines: Sequence[Line], tax_included: bool) -> Decimal:
    """Give the total with no rounding anywhere."""
    with localcontext(EXACT):
        if tax_included:
            return sum((line.exact for line in lines), ZERO)
        return sum((line.exact * (HUNDRED + line.tax_rate) for line in lines), ZERO).scaleb(-2)


def _read_lines(event: Item) -> list[Line] | None:
    lines = list(map(_read_line, event.children("lines")))
    totals = (exact_gross(lines, tax_included) for tax_included in (False, True))
    if not all(is_plain(plain(trimmed(total))) for total in totals):
        raise Rejection(
            Code.AMOUNT_OUT_OF_RANGE,
            f"{event.label('lines')}: their exact total has too many digits; use fewer",
        )
    return lines or None


def _read_line(item: Item) -> Line:
    line = Line(
        item.name("line_id"),
        item.money("line_amount"),
        item.number("line_quantity"),
        item.money("line_unit_price"),
        item.size("line_tax_rate") or ZERO,
        item.name("line_tax_category"),
    )
    if line.amount is None:
        if line.quantity is None or line.unit_price is None:
            setting = "line_quantity" if line.quantity is None else "line_unit_price"
            is_bare = line.quantity is None and line.unit_price is None
            raise missing(
                item.label("line_amount" if is_bare else setting),
                "give a line an amount, or a quantity and a unit price",
            )
        checked_amount(item.label(), plain(trimmed(line.exact)))
    elif line.quantity is not None or line.unit_price is not None:
        price = line.amount if line.unit_price is None else line.unit_price
        if EXACT.multiply(1 if line.quantity is None else line.quantity, price) != line.amount:
            raise invalid(
                item.label("line_amount"),
                "it is not the quantity times the unit price; give one or the other",
            )
    return line


LINES = Field(
    "lines",
    _read_lines,
    {
        "line_id": "id",
        "line_amount": "amount",
        "line_quantity": "quantity",
        "line_unit_price": "unit_price",
        "line_tax_rate": "tax_rate",
        "line_tax_category": "tax_category",
    },
)
