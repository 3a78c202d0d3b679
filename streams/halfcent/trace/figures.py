"""The steps of an explanation that come from the settled event, as earlier events shape them."""

from decimal import Decimal

from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.kinds.invoice.explanation import describe_tax
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, CreditedLine
from halfcent.policies.plan import Explanation
from halfcent.records.event import InvoiceDetail, SettledEvent
from halfcent.records.transaction import Transaction

_LISTED_MAX = 20


def figures_of(event: SettledEvent, as_sent: Transaction | None) -> Explanation:
    """`as_sent` is None once the input has expired."""
    steps = _credit_note(event.invoice, as_sent) if event.invoice and event.refund else []
    if event.invoice:
        steps.append(("total", f"{event.settled_amount} {event.settled_currency}"))
    if converted := event.invoice and event.invoice.converted:
        figures = f"net {converted.net} and tax {converted.tax} {event.settled_currency}"
        steps.append(("of which", figures))
    if event.split:
        parts = [
            f"{part.party}: {part.amount}"
            + f" (refunded by {part.refunded_by})" * bool(part.refunded_by)
            for part in event.split
        ]
        steps.append(("parts", _listed(parts)))
    if refund := event.refund:
        steps.append(("refunded", f"{refund.refunded} so far, which leaves {refund.remaining}"))
        if refund.difference:
            why = "of its drift is because the old system charged another sum, in the shadow"
            steps.append(("difference", f"{refund.difference} {why}"))
    return steps


def _credit_note(credit: InvoiceDetail, as_sent: Transaction | None) -> Explanation:
    credited = CREDITED_LINES.of(as_sent) if as_sent else None
    quantities = {line.id: f"{_extent(line)}, " for line in credited or ()}
    steps = []
    for number, line in enumerate(credit.lines[:_LISTED_MAX], 1):
        name = f"{shown(line.id)}: {quantities.get(line.id, '')}" if line.id else ""
        steps.append((f"line {number}", f"{name}net {line.net}, tax {line.tax}"))
    steps += _unless_zero("allowances", credit.allowances) + _unless_zero("charges", credit.charges)
    steps.append(("net", credit.net))
    for label, total, is_withheld in (
        ("tax", credit.tax, False),
        ("withheld", credit.withheld, True),
    ):
        if taxes := [describe_tax(tax) for tax in credit.taxes if tax.withheld == is_withheld]:
            steps.append((label, f"{total}: {_listed(taxes)}"))
    steps += _unless_zero("rounding", credit.rounding_amount)
    return steps + ([("due", credit.due)] if credit.due else [])


def _extent(line: CreditedLine) -> str:
    if line.amount is None:
        return f"quantity {plain(line.quantity or Decimal(0))}"
    return f"amount {plain(line.amount)}"


def _unless_zero(label: str, amount: str | None) -> Explanation:
    return [(label, amount)] if amount and Decimal(amount) else []


def _listed(items: list[str]) -> str:
    more = f", and {len(items) - _LISTED_MAX} more" if len(items) > _LISTED_MAX else ""
    return ", ".join(items[:_LISTED_MAX]) + more
