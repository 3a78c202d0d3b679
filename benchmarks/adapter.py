"""The adapter whose cost is measured."""

from collections.abc import Mapping
from typing import Any


def adapt(event: dict[str, Any], headers: Mapping[str, bytes | None]) -> dict[str, Any] | None:
    if event.get("test"):
        return None
    money = {"amount": event["amount"], "currency": event["currency"]}
    return {"id": event["id"], "account": event["account"], "metadata": event["metadata"]} | money
