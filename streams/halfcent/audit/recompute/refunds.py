"""Refunds, in the audit's own arithmetic."""

from dataclasses import dataclass, field
from operator import add
from typing import cast

import msgspec
from msgspec import Raw
from msgspec.structs import astuple, replace

from halfcent.audit.arithmetic import (
    Calculator,
    Result,
    shares_of,
    take_fairly,
    units,
    units_of,
    written,
)
from halfcent.audit.reading.terms import rate_of
from halfcent.audit.recompute.balances import Balance, Taken
from halfcent.audit.recompute.carries import less_difference, running_total_count
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.audit.recompute.credits import Credit, is_within
from halfcent.audit.recompute.invoiced import (
    Bounds,
    Invoiced,
    bounded_figures,
    bounds_of,
    invoiced_from,
)
from halfcent.audit.recompute.invoices import faults_of_sums, gross_of
from halfcent.audit.recompute.splits import by_giver, unit_of
from halfcent.errors import shown
from halfcent.policies.edition import V0_4, Edition
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, GIVERS
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.kind import Split
from halfcent.records.event import InvoiceDetail, PartDetail, RefundDetail, SettledEvent
from halfcent.records.json_paths import members_of
from halfcent.records.transaction import NULL, Transaction


@dataclass(slots=True)
class Refund:
    """One refund, as it is being checked."""

    cause: Transaction
    event: SettledEvent
    calculator: Calculator
    edition: Edition
    has_input: bool
    faults: list[str] = field(default_factory=list)
    is_only_bounded: bool = False
    """Whether some of its figures were taken on its word, as they lie within its charge's."""
    knows_tie: bool = True
    difference: int = 0
    """As its event should state it."""
    taken: Taken = field(default_factory=Taken)

    @property
    def of(self) -> str:
        return self.cause.refund_of or ""


def recompute_charge(kind: Refundable, inner: Recompute, case: Case) -> Worked:
    cause, balances = case.cause, case.remembered.balances
    worked = inner(case)
    if case.event and balances:
        parts = cast(list[PartDetail], worked.details.get("split") or [])
        left = by_giver({part.party: units(part.amount) for part in parts}, parts)
        charge = Balance(
            case.terms_number,
            case.policy,
            cause.currency,
            rate_of(cause) if case.calculator.policy.kind(MarketRate) else None,
            units(cause.amount),
            worked.result.settled,
            left,
            left,
        )
        if worked.shares and case.edition >= V0_4:
            shares = by_giver(worked.shares, parts)
            charge.shares = {party: (share, share) for party, share in shares.items()}
        if detail := cast(InvoiceDetail | None, worked.details.get("invoice")):
            charge.amount = gross_of(detail)
            if worked.bill:
                charge.invoice = invoiced_from(worked.bill, case.calculator.own_minor_unit())
            else:
                charge.bounds = {name: (n, n) for name, n in bounded_figures(detail).items()}
        paid, unit = units(cause.charged or "-1"), units("1") // 10**case.calculator.decimals
        charge.is_shadow = case.event.shadow
        charge.metadata = case.event.metadata if charge.is_shadow else NULL
        if charge.is_shadow and paid >= 0 and not paid % unit:
            charge.difference, charge.settled = paid - units(case.event.settled_amount), paid
            charge.left = charge.totals = less_difference(left, -charge.difference, case.calculator)
        balances.put(cause.account, cause.id, charge)
    return worked


def refund_metadata(own: Raw, settled: Raw, charge: Balance | None, has_shadow: bool) -> Raw:
    """Give what a refund's event should have, which is `settled` if that is right."""
    if charge is None:  # it has expired, so any field that was added may be a shadow charge's
        may_be_right = has_shadow and members_of(own).items() <= members_of(settled).items()
        return settled if may_be_right else own
    if own == NULL:
        return charge.metadata
    if not all(bytes(metadata).startswith(b"{") for metadata in (own, charge.metadata)):
        return own
    fields = members_of(charge.metadata) | members_of(own)
    return settled if fields == members_of(settled) else Raw(msgspec.json.encode(fields))


def take_refund(refund: Refund, charge: Balance) -> Worked:
    """Moves the charge's balance. Raises NotApplicableError."""
    refund.faults += [f"{shown(refund.of)} has been voided"] * charge.is_voided
    if charge.invoice and not refund.has_input:
        charge.bounds, charge.invoice = bounds_of(charge.invoice), None
    if charge.bounds is not None:
        return _credit_within_bounds(refund, charge, charge.bounds)
    calculator, before = refund.calculator, charge.refunded
    if before is None:
        before = _refunded_so_far(calculator, charge)[0] if charge.asked else 0
    credit, asked_before = None, charge.asked
    if charge.invoice:
        was_reopened = charge.voided_refunds > 0
        credit = Credit(charge.invoice, calculator, refund.edition, refund.faults, was_reopened)
        amount = _ask_of_invoice(refund, charge, charge.invoice, credit)
        credit.note_in(refund.taken)
    else:
        amount = _ask(refund, charge)
    after, is_tie = _refunded_so_far(calculator, charge)
    after = max(after, before) if asked_before else after
    charge.refunded, settled = after, before - after
    refund.taken.asked = charge.asked - asked_before
    if charge.difference:
        own = replace(charge, settled=charge.settled - charge.difference, difference=0)
        own_before = (
            _refunded_so_far(calculator, replace(own, asked=asked_before))[0] if asked_before else 0
        )
        refund.difference = settled + _refunded_so_far(calculator, own)[0] - own_before
    details = {
        "refund": _detail(refund, after, charge.settled - after),
        "split": _take_from_parties(refund, charge, -settled),
        "invoice": credit and credit.detail(settled),
    }
    worked = Worked(Result(calculator.unrounded(amount), settled, is_tie), details, amount)
    worked.difference, worked.allowance = refund.difference, _allowance(calculator, charge)
    return worked


def _allowance(calculator: Calculator, charge: Balance) -> int:
    return charge.voided_refunds * 2 * calculator.carry_slack


def without_charge(refund: Refund, allowance: int | None) -> Worked:
    """Take the event's word where any charge could have led to it. Its tie is not known."""
    calculator, event = refund.calculator, refund.event
    stated = event.refund or RefundDetail(refund.of, "0", "0")
    settled, refunded, remaining = map(
        units, (event.settled_amount, stated.refunded, stated.remaining)
    )
    refund.difference = units(stated.difference or "0")
    amount, refund.knows_tie = units(refund.cause.amount or event.amount), False
    invoice = event.invoice if calculator.policy.kind(Invoicing) else None
    # What is refunded is off by a rounding at the most, both before and after.
    taken, slack = amount, 2 * calculator.slack
    slack += running_total_count(event, calculator) * calculator.carry_slack  # as its charge was
    if invoice:
        taken = gross_of(invoice)
        slack += calculator.unrounded(2 * calculator.own_minor_unit())
        refund.faults += _faults_of_credit(refund, invoice, settled)
    is_near = (
        allowance is None
        or abs(settled - refund.difference - calculator.unrounded(taken)) <= slack + allowance
    )
    paid = [units(part.amount) for part in event.split or ()]
    figures = settled, refunded, remaining, *paid
    is_whole = not any(figure % unit_of(calculator, figures) for figure in figures)
    # An invoice's last credit undoes its drift, whatever the sign of what is left of that.
    is_negative = (amount <= 0 or not remaining) if invoice else amount < 0
    if not (is_near and is_whole and is_negative and -refunded <= settled <= 0 <= remaining):
        refund.faults.append("no charge could be refunded so")
    if calculator.policy.kind(Invoicing) and not invoice:
        refund.faults.append("it credits an invoice, and states no figures")
    if calculator.policy.kind(Split):
        refund.faults += ["split does not add up to the settled amount"] * (sum(paid) != settled)
        refund.faults += ["split pays a party in a refund"] * any(part > 0 for part in paid)
    details = {
        "refund": _detail(refund, refunded, remaining),
        "split": event.split if calculator.policy.kind(Split) else None,
        "invoice": invoice,
    }
    result = Result(calculator.unrounded(amount), settled, False)
    return Worked(result, details, amount, difference=refund.difference, allowance=allowance)


def _refunded_so_far(calculator: Calculator, charge: Balance) -> tuple[int, bool]:
    """Give the size of all that its refunds have settled at, and whether that met a tie."""
    is_beyond = (
        charge.difference and not charge.rate and charge.amount < charge.asked < charge.settled
    )
    if charge.asked >= charge.amount and not is_beyond:
        return charge.settled, False
    _, rounded, is_tie = astuple(calculator.settle(charge.asked))
    return min(rounded, charge.settled), is_tie


def _ask(refund: Refund, charge: Balance) -> int:
    """Give the refund's amount, and add it to what has been asked."""
    amount = units(refund.cause.amount) if refund.cause.amount else charge.asked - charge.amount
    refund.faults += ["a refund must be negative"] * (amount >= 0)
    if CREDITED_LINES.of(refund.cause):
        refund.faults.append(f"it credits lines, and {shown(refund.of)} is no invoice")
    limit = charge.amount if charge.rate else max(charge.amount, charge.settled)
    if charge.asked < 0 or charge.asked - amount > limit:
        refund.faults.append(
            f"its refunds ask for more than the {written(limit)} of charge {shown(refund.of)}"
        )
    charge.asked -= amount
    return amount


def _ask_of_invoice(refund: Refund, charge: Balance, invoice: Invoiced, credit: Credit) -> int:
    if lines := CREDITED_LINES.of(refund.cause):
        size = credit.take_lines(lines)
        charge.asked += credit.size
    elif refund.cause.amount:
        size = -_ask(refund, charge)
        if charge.asked >= (charge.amount if charge.rate else min(charge.amount, charge.settled)):
            credit.take_all()
        else:
            credit.take_amount(charge.asked)
    else:
        refund.faults += [f"nothing is left of {shown(refund.of)}"] * credit.is_closed
        credit.take_all()
        size = charge.asked = credit.size
    if credit.is_closed:
        charge.asked = max(charge.asked, charge.amount)
        if not refund.cause.amount and (invoice.exact_left > 0 or refund.edition >= V0_4):
            size = invoice.exact_left
    invoice.exact_left -= size
    return -size


def _credit_within_bounds(refund: Refund, charge: Balance, bounds: Bounds) -> Worked:
    event, calculator = refund.event, refund.calculator
    worked = without_charge(refund, _allowance(calculator, charge))
    refund.is_only_bounded, result = True, worked.result
    for name, change in bounded_figures(event.invoice).items() if event.invoice else ():
        total, left = bounds.get(name, (0, 0))
        if not (is_within(left, total) and is_within(left + change, total)):
            refund.faults.append(f"the credits pass their invoice in its {shown(name, 600)}")
        if name in bounds:
            bounds[name] = total, left + change
    refunded = units(event.refund.refunded) if event.refund else 0
    if charge.refunded is not None:
        refunded = charge.refunded - result.settled
    if charge.asked_as_of == event.source and not charge.voided_refunds:
        refunded, is_tie = _refunded_so_far(calculator, charge)
        if charge.refunded is not None and (charge.refunded or not result.settled):
            refunded = max(refunded, charge.refunded)  # the old system may have paid back too much
        result, refund.knows_tie = replace(result, is_tie=is_tie), True
    charge.refunded = refunded
    details = {
        **worked.details,
        "refund": _detail(refund, refunded, charge.settled - refunded),
        "split": _take_from_parties(refund, charge, -result.settled),
    }
    return replace(worked, result=result, details=details)


def _faults_of_credit(refund: Refund, invoice: InvoiceDetail, settled: int) -> list[str]:
    faults, rounding = faults_of_sums(invoice), units(invoice.rounding_amount)
    if rounding != (0 if refund.calculator.converts else settled - gross_of(invoice)):
        faults.append("invoice.rounding_amount is not the step from its net and tax")
    asked = CREDITED_LINES.of(refund.cause)
    listed, wanted = [line.id for line in invoice.lines], [line.id for line in asked or ()]
    if invoice.charges is not None:  # those that are not listed may be charges
        wanted = list(filter(set(listed).__contains__, wanted))
    if asked and wanted != listed:
        faults.append("invoice.lines are not those that it credits")
    return faults


def _take_from_parties(refund: Refund, charge: Balance, size: int) -> list[PartDetail] | None:
    left, givers = charge.left, GIVERS.of(refund.cause)
    if not (left or givers):
        return None
    lefts, totals = list(left.values()), [charge.totals[party] for party in left]
    unit = unit_of(refund.calculator, [size, *lefts, *totals])
    is_by_left = refund.edition <= Edition.V0_2
    if is_by_left:
        parts = shares_of(size, lefts, unit) if size else [0] * len(left)
    else:
        parts = take_fairly(size, totals, lefts, unit) if left else []
    said = {giver.party: units_of(giver.fixed) for giver in givers or ()}
    if not (refund.has_input or is_by_left):  # it may have said who gives back what
        said = {part.party: -units(part.amount) for part in refund.event.split or ()}
        said = {} if list(said.values()) == parts else said
        refund.is_only_bounded |= bool(said)
    if said:
        parts = [said.get(party, 0) for party in left]
        fits = all(0 <= n <= max(left.get(p, -1), 0) and not n % unit for p, n in said.items())
        if not (fits and sum(parts) == size and said.keys() <= left.keys()):
            refund.faults.append("its parties cannot give it back so")
    charge.left = {party: own - part for party, own, part in zip(left, lefts, parts, strict=True)}
    if is_by_left:
        charge.totals = charge.left
    decimals = refund.calculator.decimals
    return [PartDetail(p, written(-part, decimals)) for p, part in zip(left, parts, strict=True)]


def take_from_shares(
    refund: Refund, charge: Balance, keeps_shares: bool, amount: int
) -> dict[str, int] | None:
    """Give the refund's exact amount by party, or None if what decides that has expired."""
    paid = {part.party: units(part.amount) for part in refund.event.split or ()}
    paid = less_difference(paid, refund.difference, refund.calculator)
    if not (refund.has_input and paid.keys() == charge.left.keys()):
        charge.shares = None
        return None
    if keeps_shares and charge.shares is None:
        return None
    totals, lefts = zip(*charge.shares.values(), strict=True) if charge.shares else ((), ())
    if totals and not GIVERS.of(refund.cause):
        exact = [-part for part in take_fairly(-amount, totals, lefts, 1)]
    else:
        weights = totals or [abs(n) or int(not any(paid.values())) for n in paid.values()]
        drifts = shares_of(amount - sum(paid.values()), weights, 1)
        exact = list(map(add, paid.values(), drifts))
    if charge.shares:
        after = zip(totals, map(add, lefts, exact), strict=True)
        charge.shares = dict(zip(charge.shares, after, strict=True))
    return dict(zip(paid, exact, strict=True))


def _detail(refund: Refund, refunded: int, remaining: int) -> RefundDetail:
    decimals = refund.calculator.decimals
    difference = written(refund.difference, decimals) if refund.difference else None
    figures = written(refunded, decimals), written(max(remaining, 0), decimals), difference
    return RefundDetail(refund.of, *figures)
