"""The other side of a charge or of a refund."""

from msgspec import Struct

from halfcent.records.event import SettledEvent
from halfcent.trace.archived import Found


class Related(Struct, omit_defaults=True):
    """A settled charge, or a settled refund with what it left of its charge."""

    id: str
    settled_amount: str
    settled_currency: str
    written_to: str
    remaining: str | None = None


def related(found: Found, event: SettledEvent) -> Related:
    remaining = event.refund.remaining if event.refund else None
    return Related(event.id, event.settled_amount, event.settled_currency, str(found), remaining)
