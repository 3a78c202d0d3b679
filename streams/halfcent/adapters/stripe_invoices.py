"""Stripe's invoices and credit notes, in the API versions from acacia on."""

from decimal import Decimal

from halfcent.adapters.stated import Headers, Json, Line, Tax, credit, invoice
from halfcent.adapters.stripe_objects import heading, id_of, live_object, major


def stripe(event: Json, headers: Headers) -> Json | None:
    document = live_object(event)
    if document.get("object") == "invoice":
        return _invoice(document)
    if document.get("object") == "credit_note":
        return _credit_note(document)
    return None


def _invoice(document: Json) -> Json | None:
    if document["status"] == "void":
        return {"id": document["id"], "cancelled": True}
    if document["status"] == "draft":
        return None
    currency = document["currency"].upper()
    lines = [_line(item["id"], item, currency) for item in document["lines"]["data"]]
    taxes = document.get("total_taxes") or document.get("total_tax_amounts") or []
    tax = major(sum(tax["amount"] for tax in taxes), currency)
    total = major(document["total"], currency)
    return heading(document) | invoice(lines + _shipping(document), total, tax, currency)


def _credit_note(document: Json) -> Json | None:
    link = {"refund_of": id_of(document["invoice"])}
    if document["status"] == "void":
        return link | {"id": document["id"], "cancelled": True}
    if not document["total"]:
        return None
    currency = document["currency"].upper()
    lines = [
        _line(item["invoice_line_item"], item, currency)
        for item in document["lines"]["data"]
        if item["type"] == "invoice_line_item"
    ]
    total = major(document["total"], currency)
    return heading(document) | link | credit(lines + _shipping(document), total, currency)


def _line(name: str, item: Json, currency: str) -> Line:
    # Since basil, a line has `taxes` and `pricing` in place of `tax_amounts` and `price`.
    taxes = item.get("tax_amounts") or item.get("taxes") or []
    price = (item.get("pricing") or item.get("price") or {}).get("unit_amount_decimal")
    included = [
        tax for tax in taxes if tax.get("inclusive") or tax.get("tax_behavior") == "inclusive"
    ]
    includes_tax = bool(included) and len(included) == len(taxes)
    amount = item["amount"] - (0 if includes_tax else sum(tax["amount"] for tax in included))
    # The first of these lists has the discounts too.
    credits = item.get("pretax_credit_amounts") or item.get("discount_amounts") or []
    return Line(
        name,
        major(amount, currency),
        [_tax(tax["amount"], tax.get("tax_rate"), currency) for tax in taxes],
        includes_tax,
        discount=major(sum(own["amount"] for own in credits), currency),
        quantity=Decimal(item.get("quantity_decimal") or item.get("quantity") or 0),
        unit_price=major(price, currency) if price else None,
    )


def _shipping(document: Json) -> list[Line]:
    if not (cost := document.get("shipping_cost")):
        return []
    currency = document["currency"]
    taxes = [_tax(tax["amount"], tax["rate"], currency) for tax in cost.get("taxes") or []]
    return [
        Line(
            "shipping",
            major(cost["amount_subtotal"], currency),
            taxes or [Tax(major(cost["amount_tax"], currency))],
            includes_tax=cost["amount_total"] == cost["amount_subtotal"],
        )
    ]


def _tax(amount: int, rate: Json | str | None, currency: str) -> Tax:
    """A rate that is not expanded is only an id."""
    if not isinstance(rate, dict):
        return Tax(major(amount, currency))
    return Tax(major(amount, currency), Decimal(rate["percentage"]), rate.get("display_name"))
