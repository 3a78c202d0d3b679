"""Reading a transaction back from its settled event."""

from decimal import Decimal

from halfcent.policies.kinds.fx import FX, Rate
from halfcent.records.event import SettledEvent
from halfcent.records.extras import REFUND_OF, Extras
from halfcent.records.transaction import Transaction


def restated(event: SettledEvent) -> Transaction:
    """Give what an event tells of its input. Raises ArithmeticError if a rate is no number."""
    transaction = Transaction(
        event.id, event.amount, event.currency, event.account, event.policy, event.metadata
    )
    transaction.charged = event.charged
    rates = event.conversion.rates.items() if event.conversion else ()
    rate = next((Rate(pair, Decimal(figure)) for pair, figure in rates if "/" in pair), None)
    if event.refund:
        transaction.extras = Extras({FX.name: rate, REFUND_OF: event.refund.of}, (REFUND_OF,))
    elif rate:
        transaction.extras = Extras({FX.name: rate}, (FX.name,))
    return transaction
