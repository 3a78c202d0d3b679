"""Reading an invoice from an event."""

from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from math import lcm
from typing import cast

from halfcent.money.amounts import EXACT, ONE, ZERO, is_plain, plain, trimmed
from halfcent.policies.fields import Field, Item, Meaning
from halfcent.policies.kinds.invoice.exact import included_divisor, line_amount
from halfcent.policies.kinds.invoice.lines import Adjustment, Invoice, Line, Tax
from halfcent.records.rejection import checked_amount, invalid, missing
from halfcent.records.transaction import Transaction

TAXES_MAX = 10
_DIVISOR_DIGITS_MAX = 500
_DIVISOR_MAX = 10**_DIVISOR_DIGITS_MAX
# For each sort of adjustment: the setting of its list, and the word for one plain figure.
_SORTS = {"allowance": ("allowances", "discount"), "charge": ("charges", "surcharge")}


def _read_lines(event: Item) -> list[Line] | None:
    lines = list(map(_read_line, event.children("lines")))
    label = event.label("lines")
    _check_divisors(label, "base quantities", (n.base_quantity for n in lines if n.base_quantity))
    _check_divisors(label, "sets of taxes", (included_divisor(n.taxes) for n in lines if n.taxes))
    return lines or None


def _read_line(item: Item) -> Line:
    rate, category = item.tax_rate("line_tax_rate"), item.name("line_tax_category")
    base_quantity = item.size("line_base_quantity")
    if base_quantity == 0:
        raise invalid(item.label("line_base_quantity"), "it is zero; use one above zero")
    line = Line(
        item.name("line_id"),
        item.money("line_amount"),
        item.number("line_quantity"),
        item.money("line_unit_price"),
        rate or ZERO,
        category,
        None if base_quantity == 1 else base_quantity,
    )
    if item.may_have(BEYOND_A_PLAIN_LINE):
        _read_rest_of_line(item, line, has_rate=rate is not None)
    _check_price(item, line)
    if line.quantity is not None and line.unit_price is not None and not line.allowances:
        item.depends_on(Meaning.DISCOUNT)
    if rate is None and not line.taxes:
        item.depends_on(Meaning.TAX)
    return line


def _read_rest_of_line(item: Item, line: Line, has_rate: bool) -> None:
    """Give the line its allowances, its charges and any taxes besides one rate."""
    line.allowances = _read_adjustments(item, "allowance", "line_")
    line.charges = _read_adjustments(item, "charge", "line_")
    line.taxes = _read_taxes(item, "line_taxes", line.tax_category)
    if line.taxes and has_rate:
        raise invalid(item.label("line_taxes"), "the line has a tax rate too; give one of the two")
    if withheld := item.tax_rate("line_withheld_rate"):
        line.taxes, line.tax_rate = [*line.all_taxes, Tax(withheld, withheld=True)], ZERO
        line.tax_category = None  # the other taxes have it now, and the withheld one has none


def _check_price(item: Item, line: Line) -> None:
    """A line with a unit price and more to it goes by those. Its own amount must agree."""
    needs_unit_price = line.base_quantity or line.allowances or line.charges
    stated, has_both = line.amount, line.quantity is not None and line.unit_price is not None
    if needs_unit_price and stated is not None and not has_both:
        setting = (
            "allowances" if line.allowances else "charges" if line.charges else "base_quantity"
        )
        raise invalid(
            item.label(f"line_{setting}"),
            "the line's amount may or may not include this; give a quantity and a unit price",
        )
    if stated is None and not has_both:
        setting = "line_quantity" if line.quantity is None else "line_unit_price"
        is_bare = line.quantity is None and line.unit_price is None
        raise missing(
            item.label("line_amount" if is_bare else setting),
            "give a line an amount, or a quantity and a unit price",
        )
    if needs_unit_price:
        line.amount = None
    if line.amount is None and not is_plain(plain(line.price)):
        checked_amount(item.label(), plain(trimmed(line.price)))
    if stated is not None and (line.quantity is not None or line.unit_price is not None):
        unit_price = stated if line.unit_price is None else line.unit_price
        price = EXACT.multiply(1 if line.quantity is None else line.quantity, unit_price)
        agreeing = (price, line_amount(line)) if needs_unit_price else (price,)
        if EXACT.multiply(stated, line.base_quantity or ONE) not in agreeing:
            problem = "it is not the quantity times the unit price; give one or the other"
            if line.unit_price is None:
                problem = "it may be for one unit or for all; give the unit price, or no quantity"
            raise invalid(item.label("line_amount"), problem)


def _read_adjustments(holder: Item, sort: str, prefix: str = "") -> list[Adjustment] | None:
    """`sort` is "allowance" or "charge". Only an invoice's own, with no `prefix`, have taxes."""
    listed, percent_at, amount_at, rate_at = settings = _settings_of_adjustments(sort, prefix)
    if not holder.may_have(settings):
        return None
    items = holder.children(listed, may_be_empty=True)
    found = [_read_adjustment(item, sort, has_taxes=not prefix) for item in items]
    percent, amount = holder.size(percent_at), holder.money(amount_at)
    if percent and amount:
        problem = f"there is {holder.label(amount_at)} too; map only one of the two"
        raise invalid(holder.label(percent_at), problem)
    rate = None if prefix else holder.tax_rate(rate_at)
    if percent or amount:
        taxes = None if rate is None else [Tax(rate)]
        found.append(Adjustment(amount or None, percent or None, None, taxes))
    return found or None


@cache
def _settings_of_adjustments(sort: str, prefix: str) -> tuple[str, str, str, str]:
    listed, figure = (f"{prefix}{name}" for name in _SORTS[sort])
    return listed, f"{figure}_percent", f"{figure}_amount", f"{figure}_tax_rate"


def _read_adjustment(item: Item, sort: str, has_taxes: bool) -> Adjustment:
    amount, percent = item.money(f"{sort}_amount"), item.size(f"{sort}_percent")
    base, taxes = item.money(f"{sort}_base"), None
    if amount is None and percent is None:
        raise missing(item.label(f"{sort}_amount"), "give an amount or a percent")
    if amount is not None and (percent is not None or base is not None):
        problem = "it has an amount too; give an amount, or a percent with any base"
        raise invalid(item.label(f"{sort}_base" if percent is None else f"{sort}_percent"), problem)
    if has_taxes:
        rate, category = item.tax_rate(f"{sort}_tax_rate"), item.name(f"{sort}_tax_category")
        if item.has(f"{sort}_taxes"):
            taxes = _read_taxes(item, f"{sort}_taxes", category) or []
        if rate is not None:
            if taxes:
                raise invalid(item.label(f"{sort}_taxes"), "it has a tax rate too; give only one")
            taxes = [Tax(rate, category=category)]
        if taxes is None:
            item.depends_on(Meaning.TAX)
    return Adjustment(amount, percent, base, taxes)


def _read_taxes(holder: Item, setting: str, category: str | None) -> list[Tax] | None:
    taxes = []
    for item in holder.children(setting, TAXES_MAX, may_be_empty=True):
        if (rate := item.tax_rate("tax_rate")) is None:
            raise missing(item.label("tax_rate"))
        name, own_category = item.name("tax_name"), item.name("tax_category")
        withheld, compound = bool(item.flag("tax_withheld")), bool(item.flag("tax_compound"))
        taxes.append(Tax(rate, name, own_category or category, withheld, compound))
    return taxes or None


def _read_invoice_adjustments(event: Item, sort: str) -> list[Adjustment] | None:
    found = _read_adjustments(event, sort)
    divisors = (included_divisor(item.taxes) for item in found or () if item.taxes)
    _check_divisors(event.label(_SORTS[sort][0]), "sets of taxes", divisors)
    return found


def _check_divisors(label: str, what: str, divisors: Iterable[Decimal]) -> None:
    """Exact sums are taken over a common divisor. Bounding it keeps their cost in line."""
    common = 1
    for divisor in set(divisors):
        if (common := lcm(common, divisor.as_integer_ratio()[0])) > _DIVISOR_MAX:
            raise invalid(
                label,
                f"they have too many different {what}, whose common multiple passes "
                f"{_DIVISOR_DIGITS_MAX} digits; use fewer",
            )


def _paths_of_adjustments(sort: str) -> dict[str, str | None]:
    listed, figure = _SORTS[sort]
    inner = ("amount", "percent", "base", "taxes", "tax_rate", "tax_category")
    return {
        listed: listed,
        f"line_{listed}": listed,
        **{f"{sort}_{name}": name for name in inner},
        **{f"{at}{figure}_{name}": None for at in ("", "line_") for name in ("percent", "amount")},
        f"{figure}_tax_rate": None,
    }


LINES = Field(
    "lines",
    _read_lines,
    {
        f"line_{n}": n
        for n in ("id", "amount", "quantity", "unit_price", "tax_rate", "tax_category")
    },
    {
        "line_base_quantity": "base_quantity",
        "line_taxes": "taxes",
        "line_withheld_rate": None,
        **{f"tax_{name}": name for name in ("rate", "name", "category", "withheld", "compound")},
    },
)
ALLOWANCES = Field(
    "allowances",
    lambda event: _read_invoice_adjustments(event, "allowance"),
    {},
    _paths_of_adjustments("allowance"),
)
CHARGES = Field(
    "charges",
    lambda event: _read_invoice_adjustments(event, "charge"),
    {},
    _paths_of_adjustments("charge"),
)
PREPAID = Field("prepaid", lambda event: event.money("prepaid") or None, {}, {"prepaid": "prepaid"})

_LATER_SETTINGS = [name for f in (LINES, ALLOWANCES, CHARGES, PREPAID) for name in f.later_paths]
BEYOND_A_PLAIN_LINE = [name for name in _LATER_SETTINGS if name.startswith("line_")]
"""The settings for what a line may have besides its id, its price and one tax rate."""
BEYOND_THE_LINES = [
    name
    for name in _LATER_SETTINGS
    if not name.startswith(("line_", "tax_", "allowance_", "charge_"))
]
"""The settings for what the invoice itself may have besides its lines."""


def invoice_of(transaction: Transaction) -> Invoice:
    """It has no lines if the transaction is no invoice."""
    if not (transaction.extras and (lines := LINES.of(transaction))):
        return Invoice(())
    worked = transaction.extras.worked
    if Invoice not in worked:
        allowances, charges = ALLOWANCES.of(transaction) or (), CHARGES.of(transaction) or ()
        worked[Invoice] = Invoice(lines, allowances, charges, PREPAID.of(transaction) or ZERO)
    return cast(Invoice, worked[Invoice])
