"""Shopify's orders and refunds, as its webhooks and REST API give them, in the shop's currency."""

from decimal import Decimal

from halfcent.adapters.stated import Headers, Json, Line, Tax, credit, invoice, rounded
from halfcent.money.amounts import HUNDRED, ZERO
from halfcent.records.rejection import Rejected

_SHOP, _CUSTOMER = "shop_money", "presentment_money"


def shopify(event: Json, headers: Headers) -> Json | list[Json] | None:
    document = event.get("order") or event.get("refund") or event
    if "orders" in document or document.keys() == {"refunds"}:
        raise Rejected("record: it is a list of documents; publish each of them alone")
    if "refund_line_items" in document:
        return _refund(document)
    if "financial_status" not in document or document.get("test"):
        return None
    status, refunds = document["financial_status"], document.get("refunds") or []
    # Refunds of money take a cancelled order back by themselves.
    is_refunded = status in ("refunded", "partially_refunded") or any(map(_payments, refunds))
    if status == "voided" or (document.get("cancelled_at") and not is_refunded):
        return {"id": str(document["id"]), "cancelled": True}
    if status in ("pending", "authorized", "expired"):
        return None
    credits = list(map(_refund, refunds))
    # Money that went back for no line may have been for the items that were removed.
    is_paid_up = status != "partially_paid" and not Decimal(document.get("total_outstanding", 0))
    if is_paid_up and all("lines" in own for own in credits if own):
        removed = (_removed_before_payment(own, document) for own in refunds)
        credits = [paid or unpaid for paid, unpaid in zip(credits, removed, strict=True)]
    return [_order(document), *filter(None, credits)] if any(credits) else _order(document)


def _order(order: Json) -> Json:
    """A figure that is not in a `_set` is in the shop's currency."""
    items = [*order["line_items"], *order["shipping_lines"]]
    lines = [_line(item, order["taxes_included"]) for item in items]
    total, tax = Decimal(order["total_price"]), Decimal(order["total_tax"])
    found = {"id": str(order["id"]), "time": order.get("processed_at") or order["created_at"]}
    if customer := order.get("customer"):
        found["metadata"] = {"customer": str(customer["id"])}
    return found | invoice(lines, total, tax, order["currency"])


def _line(item: Json, includes_tax: bool) -> Line:
    price, quantity = Decimal(item["price"]), Decimal(item.get("quantity", 1))
    taxes = [
        Tax(Decimal(tax["price"]), Decimal(tax["rate"]) * HUNDRED, tax["title"])
        for tax in item.get("tax_lines") or []
    ]
    discount = sum((Decimal(own["amount"]) for own in item.get("discount_allocations") or []), ZERO)
    return Line(str(item["id"]), price * quantity, taxes, includes_tax, discount, quantity, price)


def _payments(refund: Json) -> list[Json]:
    return [own for own in refund["transactions"] if own["kind"] == "refund"]


def _refund(refund: Json) -> Json | None:
    """Its transactions say what was given back, which may be less than its lines."""
    payments = _payments(refund)
    if any(own.get("test") or own["status"] == "pending" for own in payments):
        return None
    made = [own for own in payments if own["status"] == "success"]
    if not (total := sum((Decimal(own["amount"]) for own in made), ZERO)):
        return None
    currency = _shop_currency(refund) or made[0]["currency"]
    if currency != made[0]["currency"]:
        converted = _in_shop_currency(refund, total, made[0]["currency"], currency)
        if converted is None:  # it is then a dead letter for its currency, and its order is not
            return _heading(refund) | credit([], total, made[0]["currency"])
        total = converted
    return _heading(refund) | credit(_refunded_lines(refund, _SHOP, currency), total, currency)


def _removed_before_payment(refund: Json, order: Json) -> Json | None:
    """Such items stay in `total_price`, and have a refund that moved no money."""
    if _payments(refund) or refund["order_adjustments"]:
        return None
    lines = _refunded_lines(refund, _SHOP, order["currency"])
    lines = [line._replace(includes_tax=order["taxes_included"]) for line in lines]
    total = sum((line.total for line in lines), ZERO)
    return _heading(refund) | credit(lines, total, order["currency"]) if total else None


def _heading(refund: Json) -> Json:
    time = refund.get("processed_at") or refund["created_at"]
    return {"id": f"refund-{refund['id']}", "refund_of": str(refund["order_id"]), "time": time}


def _refunded_line(name: object, amount: Decimal, tax: Decimal, sold: Json) -> Line:
    """A refund does not say whether its prices include tax, but the rates show it."""
    rate = sum((Decimal(own["rate"]) for own in sold.get("tax_lines") or []), ZERO)
    includes_tax = abs(tax - amount * rate / (1 + rate)) < abs(tax - amount * rate)
    return Line(str(name), amount, [Tax(tax)], includes_tax)


def _refunded_lines(refund: Json, side: str, currency: str) -> list[Line]:
    lines = [
        _refunded_line(
            item["line_item_id"],
            _figure(item, "subtotal", side),
            _figure(item, "total_tax", side),
            item.get("line_item", {}),
        )
        for item in refund["refund_line_items"]
    ]
    for item in refund.get("refund_shipping_lines") or []:
        shipping, amount = item["shipping_line"], _figure(item, "subtotal_amount", side)
        tax = sum((_figure(own, "price", side) for own in shipping.get("tax_lines") or []), ZERO)
        price = _figure(shipping, "discounted_price", side)
        share = rounded(tax * amount / price, currency) if price else ZERO
        lines.append(_refunded_line(shipping["id"], amount, share, shipping))
    return lines


def _in_shop_currency(refund: Json, paid: Decimal, customers: str, shops: str) -> Decimal | None:
    """Find the figures that add up to what the customer got, and add up the shop's side of them."""

    def totals(side: str, currency: str) -> list[Decimal]:
        lines, adjustments = _refunded_lines(refund, side, currency), refund["order_adjustments"]
        net = sum(line.amount for line in lines)
        net -= sum((_figure(own, "amount", side) for own in adjustments), ZERO)
        tax = sum((line.tax for line in lines), ZERO)
        tax -= sum((_figure(own, "tax_amount", side) for own in adjustments), ZERO)
        return [net + tax, net]

    if paid not in (of_customer := totals(_CUSTOMER, customers)):
        return None
    return totals(_SHOP, shops)[of_customer.index(paid)]


def _shop_currency(refund: Json) -> str | None:
    items = [*refund["refund_line_items"], *refund["order_adjustments"]]
    for item in (refund, *items, *(refund.get("refund_shipping_lines") or [])):
        for name, value in item.items():
            if name.endswith("_set") and value:
                return str(value[_SHOP]["currency_code"])
    return None


def _figure(item: Json, name: str, side: str) -> Decimal:
    """Old API versions have no `_set`, and one currency."""
    both = item.get(f"{name}_set")
    return Decimal(both[side]["amount"] if both else item[name])
