"""Stripe's charges, refunds and disputes."""

from decimal import Decimal

from halfcent.adapters.stated import Headers, Json
from halfcent.adapters.stripe_objects import heading, id_of, live_object, major
from halfcent.records.rejection import Rejected

_BASIL = "2025-03-31"


def stripe_payments(event: Json, headers: Headers) -> Json | list[Json] | None:
    document = live_object(event)
    if document.get("object") == "charge":
        return _charge(document, event.get("api_version"))
    if document.get("object") == "refund":
        return _refund(document)
    if document.get("object") == "dispute":
        return [_moved(document, own) for own in document["balance_transactions"] if own["amount"]]
    return None


def _charge(charge: Json, api_version: str | None) -> Json | None:
    if charge["status"] == "failed":
        return {"id": charge["id"], "cancelled": True}
    if charge["status"] != "succeeded" or not charge["captured"]:
        return None
    captured = charge["amount_captured"]
    released = charge.get("amount", captured) - captured
    # Before basil, Stripe charges it all, and sends what was not captured as a refund.
    if 0 < released <= charge.get("amount_refunded", 0):
        if api_version is None:
            raise Rejected(
                "amount_refunded: it may include what was never captured, and only the API "
                "version tells; publish the charge's webhook"
            )
        captured += released if api_version < _BASIL else 0
    return heading(charge) | _money(captured, charge["currency"])


def _refund(refund: Json) -> Json | None:
    link = {"refund_of": id_of(refund["charge"])}
    if refund["status"] in ("failed", "canceled"):
        return link | {"id": refund["id"], "cancelled": True}
    if refund["status"] != "succeeded":
        return None
    return heading(refund) | link | _money(-refund["amount"], refund["currency"])


def _moved(dispute: Json, movement: Json) -> Json:
    """It is no refund of the charge: it may exceed what is left of that, and may come back."""
    amount = movement["amount"]
    if movement["currency"] != dispute["currency"]:
        # The movement was rounded as it was converted, so a whole dispute goes by its own amount.
        size, rate = abs(amount), Decimal(movement["exchange_rate"])
        size = (
            dispute["amount"] if abs(dispute["amount"] * rate - size) <= 1 else round(size / rate)
        )
        amount = size if amount > 0 else -size
    about = {"metadata": {"charge": id_of(dispute["charge"])}}
    return heading(movement) | about | _money(amount, dispute["currency"])


def _money(minor_units: int, currency: str) -> Json:
    amount = major(minor_units, currency)
    return {"amount": amount, "charged": amount, "currency": currency.upper()}
