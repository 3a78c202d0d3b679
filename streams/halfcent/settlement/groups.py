"""The settled transactions of a batch, in groups that share a plan."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from halfcent.policies.calendar import Booking
from halfcent.policies.plan import Plan, Rounded
from halfcent.records.transaction import Transaction

Charged = Sequence[Decimal | None]
"""What the sender charged for each transaction. It is empty if none of them says."""


class Group(NamedTuple):
    """Its columns have one entry for each of its indexes."""

    plan: Plan
    indexes: Sequence[int]
    """In the batch."""
    transactions: Sequence[Transaction]
    amounts: Sequence[Decimal]
    bookings: Sequence[Booking]
    charged: Charged
    rounded: Rounded
    written: Sequence[bytes] = ()
    """Its events, where they had to be written at once, as a remembered one is."""


def charged_of(transactions: Sequence[Transaction]) -> Charged:
    texts = [transaction.charged for transaction in transactions]
    return [Decimal(text) if text else None for text in texts] if any(texts) else ()
