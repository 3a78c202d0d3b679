"""Telling from a sample which of the shipped adapters reads it."""

from typing import Any

_OF_STRIPE = {
    "invoice": "stripe",
    "credit_note": "stripe",
    "charge": "stripe_payments",
    "refund": "stripe_payments",
    "dispute": "stripe_payments",
}


def adapter_for(event: Any) -> str | None:
    match event:
        case {"object": "event", "data": {"object": {"object": str(kind)}}}:
            return _OF_STRIPE.get(kind)
        case {"object": str(kind), "id": str(), "created": int()}:
            return _OF_STRIPE.get(kind)
        case {"financial_status": _, "line_items": _} | {"refund_line_items": _, "order_id": _}:
            return "shopify"
    return None
