"""The settled event. docs/events.md describes it."""

from msgspec import Raw, Struct


class ConversionDetail(Struct, gc=False):
    unrounded: str
    rates: dict[str, str]


class SettledEvent(Struct, gc=False, omit_defaults=True):
    id: str
    account: str | None
    amount: str
    currency: str
    settled_amount: str
    settled_currency: str
    settled_minor_units: int | None
    drift: str
    policy: str
    policy_version: str
    source: str
    metadata: Raw
    conversion: ConversionDetail | None = None
