"""The job as the Python peers do it. It checks less than halfcent, and keeps no history."""

import os
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal
from typing import Any

BROKER, APP_ID, INPUT, OUTPUT = (
    os.environ[f"BENCH_{name}"] for name in ("BROKER", "APP_ID", "TOPIC", "SETTLED_TOPIC")
)
EMPTY_TALLY = "0|0|0|0|0"

_CENT, _HALF_CENT = Decimal("0.01"), Decimal("0.005")


def settle(event: dict[str, Any], source: str, tally: str) -> tuple[dict[str, Any], str]:
    """Give the settled event, and the tally with this event in it."""
    amount = Decimal(event["amount"])
    away, even = amount.quantize(_CENT, ROUND_HALF_UP), amount.quantize(_CENT, ROUND_HALF_EVEN)
    drift = away - amount
    count, ties, unrounded_total, away_total, even_total = tally.split("|")
    tally = (
        f"{int(count) + 1}|{int(ties) + (abs(drift) == _HALF_CENT)}|"
        f"{Decimal(unrounded_total) + amount}|{Decimal(away_total) + away}|"
        f"{Decimal(even_total) + even}"
    )
    return {
        **event,
        "settled_amount": str(away),
        "settled_currency": event["currency"],
        "settled_minor_units": int(away * 100),
        "drift": str(drift),
        "policy": "half_away_from_zero",
        "policy_version": "e68a171e",
        "source": source,
        "metadata": None,
    }, tally
