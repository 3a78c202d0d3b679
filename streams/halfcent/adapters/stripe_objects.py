"""What all of Stripe's objects have in common."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from halfcent.adapters.stated import Json
from halfcent.records.rejection import Rejected

# From docs.stripe.com/currencies. All others have two decimals there, even ISK and UGX.
_DECIMALS = dict.fromkeys(
    "bif clp djf gnf jpy kmf krw mga pyg rwf vnd vuv xaf xof xpf".split(),  # noqa: SIM905
    0,
) | dict.fromkeys(["bhd", "jod", "kwd", "omr", "tnd"], 3)


def live_object(event: Json) -> Json:
    """Give a webhook's object, or a bare object itself. That of a test is empty."""
    if event["object"] == "list":
        raise Rejected("record: it is a list of objects; publish each of them alone")
    found: Json = event["data"]["object"] if event["object"] == "event" else event
    return found if found.get("livemode", event.get("livemode", True)) else {}


def major(amount: int | str, currency: str) -> Decimal:
    return Decimal(amount).scaleb(-_DECIMALS.get(currency.lower(), 2))


def id_of(expandable: Any) -> str | None:
    identifier: str | None = expandable["id"] if isinstance(expandable, dict) else expandable
    return identifier


def heading(document: Json) -> Json:
    seconds = document.get("effective_at") or document["created"]
    found = {"id": document["id"], "time": datetime.fromtimestamp(seconds, UTC).isoformat()}
    customer = id_of(document.get("customer"))
    return found | {"metadata": {"customer": customer}} if customer else found
