"""An adapter for Odoo's account.move, exported with its lines as objects."""

from collections.abc import Mapping
from typing import Any

Json = dict[str, Any]

# Vendor bills and journal entries are moves too, and are not revenue.
SIGNS = {"out_invoice": 1, "out_receipt": 1, "out_refund": -1}


def adapt(move: Json, headers: Mapping[str, bytes | None]) -> Json | None:
    sign = SIGNS.get(move["move_type"])
    if sign is None or move["state"] == "draft":
        return None
    if move["state"] == "cancel":
        return {"id": move["id"], "cancelled": True}
    return {
        "id": move["id"],
        "time": move["invoice_date"],
        "currency": move["currency_id"][1],
        "charged": sign * move["amount_total"],
        "lines": [
            {
                "id": str(line["id"]),
                "amount": sign * line["price_subtotal"],
                "taxes": [{"amount": sign * (line["price_total"] - line["price_subtotal"])}],
            }
            for line in move["invoice_line_ids"]
            if line["display_type"] == "product"
        ],
    }
