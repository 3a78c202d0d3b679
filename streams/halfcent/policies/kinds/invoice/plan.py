"""Settling invoices, and stating their figures in the settled event."""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import lru_cache
from typing import cast

import msgspec

from halfcent.money.amounts import EXACT, ZERO, plain, plain_all, trimmed
from halfcent.money.rounding import InexactError
from halfcent.policies.kinds.invoice.bill import Bill, Method
from halfcent.policies.kinds.invoice.exact import exact_gross
from halfcent.policies.kinds.invoice.explanation import explain_bill
from halfcent.policies.kinds.invoice.fields import invoice_of
from halfcent.policies.kinds.invoice.lines import TaxKey
from halfcent.policies.plan import Explanation, Plan, Rounded, Site, Stores
from halfcent.policies.step import Step
from halfcent.records.event import InvoiceDetail, LineDetail, TaxDetail
from halfcent.records.extras import REFUND_OF
from halfcent.records.rejection import Code, Rejection, lacking
from halfcent.records.transaction import Transaction


class InvoicePlan(Plan):
    def __init__(self, site: Site, step: Step, method: Method) -> None:
        super().__init__(site, step)
        self._method = method

    @property
    def unit(self) -> Decimal:
        increment, minor_unit = self.step.increment, self._method.minor_unit
        is_whole = self._method.last_step or not EXACT.remainder(minor_unit, increment)
        return increment if is_whole else minor_unit

    def bill(self, transaction: Transaction) -> Bill:
        """Raises Rejection. It is worked out once, and kept with the transaction."""
        extras = transaction.extras
        if extras and self in extras.worked:
            return cast(Bill, extras.worked[self])
        # The lines of a credit note name those of its invoice, and are no invoice themselves.
        invoice = invoice_of(transaction)
        if not (extras and invoice.lines) or REFUND_OF in extras.applied:
            raise lacking("lines", self.name)
        try:
            bill = extras.worked[self] = Bill(invoice, self._method)
        except InexactError as error:
            raise Rejection(
                Code.INEXACT_AMOUNT,
                f"lines: a line, a tax or the total needs rounding ({error}), and policy "
                f"{self.name} never rounds; correct the lines or choose another policy",
            ) from None
        return bill

    def refusal(self, transaction: Transaction) -> Rejection | None:
        try:
            self.bill(transaction)
        except Rejection as rejection:
            return rejection.detached()
        return None

    def net_of(self, transaction: Transaction) -> Decimal:
        return self.bill(transaction).net

    def amount_length(self, transaction: Transaction) -> int:
        return len(plain(self.bill(transaction).total).partition(".")[0]) + 2 + self.step.decimals

    def added_bytes(self, transaction: Transaction) -> int:
        return len(msgspec.json.encode(self._detail(self.bill(transaction))))

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        bills = list(map(self.bill, transactions))
        if not stores.is_applied:  # the amount may be another policy's reading of the event
            amounts = [exact_gross(bill.invoice, self._method.tax_included) for bill in bills]
        settled = [trimmed(bill.total, self.step.decimals) for bill in bills]
        drifts = list(map(EXACT.subtract, settled, amounts))
        ties = [bill.has_tie for bill in bills]
        return Rounded(amounts, settled, drifts, ties, {"invoice": map(self._detail, bills)}, bills)

    def explain(self, transaction: Transaction) -> Explanation:
        bill = self.bill(transaction)
        return explain_bill(bill, self._detail(bill))

    def _detail(self, bill: Bill) -> InvoiceDetail:
        bill.detail = bill.detail or _detail_of(bill, self.step.decimals)
        return bill.detail


def _detail_of(bill: Bill, decimals: int) -> InvoiceDetail:
    with localcontext(EXACT):
        zero = ZERO * bill.method.minor_unit  # a sum that begins with it has the right decimals
        ids = [line.id for line in bill.invoice.lines]
        lines = map(LineDetail, ids, plain_all(bill.nets), plain_all(bill.taxes_of_rows))
        nets_under = plain_all([bill.net_under(key) for key in bill.taxes])
        sums = plain_all([sum(by_row.values(), zero) for by_row in bill.taxes.values()])
        taxes = map(tax_detail, bill.taxes, nets_under, sums)
        net, tax, rounding = plain_all(
            [bill.net, bill.tax, trimmed(bill.rounding_amount, decimals)]
        )
        detail = InvoiceDetail(list(lines), list(taxes), net, tax, rounding)
        if not bill.is_plain:
            allowances = -sum(bill.nets[bill.line_count : bill.first_charge], zero)
            charges = sum(bill.nets[bill.first_charge :], zero)
            prepaid, due = bill.invoice.prepaid.quantize(zero), trimmed(bill.due, decimals)
            totals = plain_all([allowances, charges, bill.withheld + zero, prepaid, due])
            detail.allowances, detail.charges, detail.withheld, detail.prepaid, detail.due = totals
    return detail


def tax_detail(key: TaxKey, net: str, tax: str) -> TaxDetail:
    return TaxDetail(key.category, _written_rate(key.rate), net, tax, key.name, key.withheld)


@lru_cache
def _written_rate(rate: Decimal | None) -> str | None:
    return None if rate is None else plain(trimmed(rate))
