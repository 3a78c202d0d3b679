"""The job as the Python peers do it. It checks less than halfcent, and keeps no history."""

import os
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal, InvalidOperation
from typing import Any

from currencies import DECIMALS

BROKER, APP_ID, INPUT, OUTPUT, REJECTED = (
    os.environ[f"BENCH_{name}"]
    for name in ("BROKER", "APP_ID", "TOPIC", "SETTLED_TOPIC", "REJECTED_TOPIC")
)
IS_CHANGES = os.environ["BENCH_TRAFFIC"] == "debezium"
EMPTY_TALLY = "0|0|0|0|0"

_UNITS = {currency: Decimal(1).scaleb(-decimals) for currency, decimals in DECIMALS.items()}


def is_bad(event: dict[str, Any]) -> bool:
    try:
        Decimal(event["amount"])
    except InvalidOperation:
        return True
    return False


def settle(event: dict[str, Any], source: str, tally: str) -> tuple[dict[str, Any], str]:
    """Give the settled event, and the tally with this event in it."""
    amount, currency, metadata = Decimal(event["amount"]), event["currency"], event.get("metadata")
    unit = _UNITS[currency]
    away, even = amount.quantize(unit, ROUND_HALF_UP), amount.quantize(unit, ROUND_HALF_EVEN)
    is_even = bool(metadata) and metadata["channel"] == "pos"
    settled = even if is_even else away
    drift = settled - amount
    count, ties, unrounded_total, away_total, even_total = tally.split("|")
    tally = (
        f"{int(count) + 1}|{int(ties) + (2 * abs(drift) == unit)}|"
        f"{Decimal(unrounded_total) + amount}|{Decimal(away_total) + away}|"
        f"{Decimal(even_total) + even}"
    )
    return {
        "id": str(event["id"]),
        "account": event["account"],
        "amount": event["amount"],
        "currency": currency,
        "settled_amount": str(settled),
        "settled_currency": currency,
        "settled_minor_units": int(settled / unit),
        "drift": str(drift),
        "policy": "half_even" if is_even else "half_away_from_zero",
        "policy_version": "e68a171e",
        "source": source,
        "metadata": metadata,
    }, tally
