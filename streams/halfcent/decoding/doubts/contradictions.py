"""Holding the way in which an invoice was read against what else its event says."""

from collections.abc import Iterable
from decimal import Decimal

from halfcent.decoding.doubts.remarks import Remark
from halfcent.decoding.mapped.items import EventItem
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.records.rejection import Code

CURRENCY_NAMES = ("currency", "currency_code", "currencyCode")

_TAX_RATES = ("tax_rate", "line_tax_rate", "allowance_tax_rate", "charge_tax_rate")
_AMOUNTS = ("allowance_amount", "charge_amount")
_PERCENTAGES = ("tax_rate", "allowance_percent", "charge_percent")
_PRICES = frozenset(("line_amount", "line_unit_price"))
_ALLOWANCES = ("allowance_amount", "line_discount_amount", "discount_amount")


def note_doubts(event: EventItem, total: Decimal, tax_included: bool) -> None:
    """Tell each item which remarks would contradict it, and warn of an allowance that adds."""
    against_tax = {Remark.UNTAXED, Remark.TAX_EXCLUDED if tax_included else Remark.TAX_INCLUDED}
    event.contrary.add(Remark.INCOMPLETE)
    if total > 0:
        event.contrary.add(Remark.CREDIT)
    items = (event, *event.items)
    for item in _with_any(_TAX_RATES, items):
        for taxed in (item, item.holder, event):
            taxed.contrary |= against_tax
    for item in _with_any(_AMOUNTS, items):
        item.contrary.add(Remark.PERCENTAGE)
    for item in _with_any(_PERCENTAGES, items):
        item.contrary.add(Remark.FIXED)
    lines: list[EventItem] = [n for n in event.items if not _PRICES.isdisjoint(n.figures)]
    if with_allowances := _with_any(_ALLOWANCES, items):
        signs = {line: _sign_of_price(line) for line in lines}
        if len(common := set(signs.values())) == 1:
            signs[event] = common.pop()
        for item in with_allowances:
            _doubt_allowances(item, signs)
    for line in lines:
        _doubt_currency(line)


def _with_any(settings: tuple[str, ...], items: Iterable[EventItem]) -> list[EventItem]:
    """Give the items in which one of these is a figure other than zero."""
    lacks_all = frozenset(settings).isdisjoint
    return [n for n in items if not lacks_all(n.figures) and any(map(n.figures.get, settings))]


def _doubt_currency(line: EventItem) -> None:
    for name, text in line.texts_at(CURRENCY_NAMES).items():
        code = text.upper()
        if len(code) == 3 and code.isalpha() and code != line.currency:
            problem = f"{shown(code)} is not read, so the line is taken to be in {line.currency}"
            line.event.warnings.add(
                Code.UNREAD_FIELD, f"{line.label()}.{name}", f"{problem}; convert it first"
            )


def _doubt_allowances(item: EventItem, signs: dict[EventItem, Decimal]) -> None:
    for setting in _ALLOWANCES:
        if amount := item.figures.get(setting):
            lowered = item.holder if setting == "allowance_amount" else item
            if amount.compare(0) * signs.get(lowered, 0) < 0:
                item.event.warnings.add(
                    Code.DOUBTFUL_FIELD,
                    item.label(setting),
                    f"an allowance is taken off, so {plain(amount)} makes the price larger; "
                    "give it the sign of the price, or send it as a charge",
                )


def _sign_of_price(line: EventItem) -> Decimal:
    if "line_unit_price" in line.figures and "line_quantity" in line.figures:
        return line.figures["line_unit_price"].compare(0) * line.figures["line_quantity"].compare(0)
    return line.figures["line_amount"].compare(0)
