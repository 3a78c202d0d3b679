"""Saying how an invoice was worked out, in the order in which it would be printed."""

from decimal import Decimal, localcontext

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ONE, plain, trimmed
from halfcent.policies.amount import explain_last_step
from halfcent.policies.kinds.invoice.bill import Bill
from halfcent.policies.kinds.invoice.lines import Adjustment, Line
from halfcent.policies.plan import Explanation
from halfcent.records.event import InvoiceDetail, TaxDetail

_LISTED_MAX = 20


def explain_bill(bill: Bill, detail: InvoiceDetail) -> Explanation:
    method, invoice = bill.method, bill.invoice
    steps = [
        (f"line {row + 1}", _line(bill, row, line))
        for row, line in enumerate(invoice.lines[:_LISTED_MAX])
    ]
    for sort, first, items in (
        ("allowance", bill.line_count, invoice.allowances),
        ("charge", bill.first_charge, invoice.charges),
    ):
        for number, item in enumerate(items[:_LISTED_MAX]):
            amount = _amount(bill, first + number)
            steps.append((f"{sort} {number + 1}", f"{_size(item)} makes {amount}, {_taxes(item)}"))
    lines = "each is rounded" if method.rounds_each_line else "their sum is rounded once"
    net = f"{len(invoice.lines)}; {lines}, by {method.mode}, to a net of {detail.net}"
    per = "line" if method.rounds_each_lines_tax else "category and rate"
    per = "unit" if method.rounds_each_units_tax else per
    unit = f" to {plain(method.tax_unit)}" if method.tax_unit != method.minor_unit else ""
    added = ", ".join([describe_tax(tax) for tax in detail.taxes if not tax.withheld][:_LISTED_MAX])
    steps += [
        ("lines", net),
        ("tax", f"{detail.tax}, for each {per} by {method.tax_mode}{unit}: {added}"),
        ("gross", plain(trimmed(bill.gross, len(detail.net.partition(".")[2])))),
    ]
    if withheld := [describe_tax(tax) for tax in detail.taxes if tax.withheld][:_LISTED_MAX]:
        steps.append(("withheld", f"{detail.withheld}: {', '.join(withheld)}"))
    if invoice.prepaid:
        steps.append(("prepaid", detail.prepaid or ""))
    if method.last_step:
        steps += explain_last_step(method.last_step, bill.unrounded_due, ONE)
    return steps + ([("due", detail.due)] if detail.due else [])


def _line(bill: Bill, row: int, line: Line) -> str:
    text = plain(line.price)
    if line.amount is None or line.rounded_by_sender is not None:
        text = f"{plain(line.quantity or Decimal(0))} x {plain(line.unit_price or Decimal(0))}"
    if line.base_quantity:
        text += f" / {plain(line.base_quantity)}"
    adjustments = [f"less {_size(item)}" for item in line.allowances or ()]
    adjustments += [f"plus {_size(item)}" for item in line.charges or ()]
    if line.rounded_by_sender is not None:
        adjustments.append("as the sender rounded it")
    elif adjustments and bill.method.rounds_each_line:
        with localcontext(EXACT):
            price, *amounts = bill.steps_of(line)
        text += f" = {plain(price)}"
        adjustments = [f"{a} ({plain(n)})" for a, n in zip(adjustments, amounts, strict=True)]
    name = f"{shown(line.id)}: " if line.id else ""
    steps = ", ".join([text, *adjustments[:_LISTED_MAX]])
    return f"{name}{steps} makes {_amount(bill, row)}"


def _amount(bill: Bill, row: int) -> str:
    """Say whether it includes tax, where the policy does not."""
    text = plain(bill.amounts[row])
    if bill.includes_tax[row] == bill.method.tax_included:
        return text
    return f"{text} {'with' if bill.includes_tax[row] else 'before'} tax"


def _size(item: Adjustment) -> str:
    size = plain(item.amount or Decimal(0))
    if item.percent is not None:
        size = f"{plain(item.percent)}%" + ("" if item.base is None else f" of {plain(item.base)}")
        size += " after earlier allowances" * item.compound
    return size + " or what is left" * item.capped


def _taxes(item: Adjustment) -> str:
    if item.taxes is None:
        return "divided among the lines"
    rates = " and ".join(
        f"{plain(tax.rate)}%" if tax.amount is None else plain(tax.amount) for tax in item.taxes
    )
    return f"taxed at {rates}" if rates else "outside tax"


def describe_tax(tax: TaxDetail) -> str:
    name = f"{shown(tax.name)} " if tax.name else ""
    how = "as stated" if tax.rate is None else f"at {tax.rate}%"
    return f"{name}{tax.tax} {how} on {tax.net}"
