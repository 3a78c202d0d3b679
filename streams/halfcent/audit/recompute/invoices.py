"""An invoice's totals, and what its event should state."""

from halfcent.audit.arithmetic import (
    HUNDRED,
    Calculator,
    NotApplicableError,
    Result,
    divide,
    scaled,
    units,
    units_of,
    written,
)
from halfcent.audit.recompute.bills import Bill, Levy, tax_rounder
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.policies.kinds.invoice.fields import invoice_of
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.records.event import InvoiceDetail, LineDetail, TaxDetail
from halfcent.records.extras import REFUND_OF


def recompute_invoice(kind: Invoicing, inner: Recompute, case: Case) -> Worked:
    """The result is in the invoice's own currency."""
    is_credit = case.cause.extras and REFUND_OF in case.cause.extras.applied
    if (invoice := invoice_of(case.cause)).lines and not is_credit:
        return _from_bill(Bill(invoice, kind, case.calculator), case.calculator)
    if case.event and case.event.invoice:
        return _without_lines(kind, case, case.event.invoice)
    raise NotApplicableError


def _from_bill(bill: Bill, calculator: Calculator) -> Worked:
    prepaid = units_of(bill.invoice.prepaid)
    if prepaid % calculator.own_minor_unit():
        raise NotApplicableError
    net, tax = sum(bill.nets), sum(bill.taxes)
    withheld = sum(sum(rows.values()) for levy, rows in bill.levies.items() if levy.withheld)
    due = net + tax - withheld - prepaid
    rounding, is_tie = _last_step(calculator, due, bill.has_tie)
    text = calculator.own_text
    detail = InvoiceDetail(
        [
            LineDetail(line.id, text(bill.nets[row]), text(bill.taxes[row]))
            for row, line in enumerate(bill.invoice.lines)
        ],
        [
            tax_detail(levy, text(sum(bill.taxed[row] for row in rows)), text(sum(rows.values())))
            for levy, rows in bill.levies.items()
        ],
        text(net),
        text(tax),
        written(rounding, calculator.due_decimals),
    )
    if not bill.is_plain:
        detail.allowances = text(-sum(bill.nets[row] for row in bill.allowance_rows))
        detail.charges = text(sum(bill.nets[row] for row in bill.charge_rows))
        detail.withheld, detail.prepaid = text(withheld), text(prepaid)
        detail.due = written(due + rounding, calculator.due_decimals)
    result = Result(bill.exact_amount, net + tax + rounding, is_tie)
    return Worked(result, {"invoice": detail}, bill.exact_amount, bill)


def tax_detail(levy: Levy, net: str, tax: str) -> TaxDetail:
    rate = None if levy.rate is None else written(levy.rate)
    return TaxDetail(levy.category, rate, net, tax, levy.name, levy.withheld)


def _without_lines(policy: Invoicing, case: Case, detail: InvoiceDetail) -> Worked:
    """Check what an invoice says of itself."""
    case.faults += faults_of_sums(detail)
    # In any other invoice, a tax may be compound, or be included along with another.
    is_by_rate = policy.tax == "per_rate" and detail.due is None
    for number, entry in enumerate(detail.taxes if is_by_rate else ()):
        rate, tax = units(entry.rate or "0"), units(entry.tax)
        taxed = units(entry.net) + tax * policy.tax_included
        exact = scaled(taxed, rate, HUNDRED + abs(rate) * policy.tax_included)
        if tax_rounder(policy, case.calculator).round(exact) != tax:
            case.faults.append(f"invoice.taxes.{number}.tax is not its rate of its net")
    gross, amount = gross_of(detail), units(case.cause.amount)
    due = gross - units(detail.withheld or "0") - units(detail.prepaid or "0")
    rounding, is_tie = _last_step(case.calculator, due, False)
    if units(detail.rounding_amount) != rounding:
        case.faults.append("invoice.rounding_amount is not the step from its net and tax")
    return Worked(Result(amount, gross + rounding, is_tie), {"invoice": detail}, amount)


def gross_of(detail: InvoiceDetail) -> int:
    return units(detail.net) + units(detail.tax)


def faults_of_sums(detail: InvoiceDetail) -> list[str]:
    """Add up an invoice or a credit note. Raises ValueError for an amount that is none."""
    allowances, charges, withheld, prepaid = (
        units(text or "0")
        for text in (detail.allowances, detail.charges, detail.withheld, detail.prepaid)
    )
    net, tax = units(detail.net), units(detail.tax)
    gaps = {
        "lines do not add up to its net": (
            sum(units(line.net) for line in detail.lines) - allowances + charges - net
        ),
        "taxes do not add up to its tax": (
            sum(units(entry.tax) for entry in detail.taxes if not entry.withheld) - tax
        ),
        "taxes do not add up to what is withheld": (
            sum(units(entry.tax) for entry in detail.taxes if entry.withheld) - withheld
        ),
    }
    if detail.due is None:  # each line has one tax, and nothing else has any
        gaps["lines do not add up to its tax"] = sum(units(n.tax) for n in detail.lines) - tax
        gaps["taxes do not add up to its net"] = sum(units(t.net) for t in detail.taxes) - net
    else:
        total = net + tax + units(detail.rounding_amount)
        gaps["due does not follow from its totals"] = total - withheld - prepaid - units(detail.due)
    return [f"invoice.{fault}" for fault, gap in gaps.items() if gap]


def _last_step(calculator: Calculator, due: int, is_tie: bool) -> tuple[int, bool]:
    """Give the rounding amount. The increment of a policy that converts is for after that."""
    if calculator.converts or calculator.step <= calculator.minor_unit():
        return 0, is_tie
    steps, is_tie = divide(due, calculator.step, calculator.mode)
    return steps * calculator.step - due, is_tie
