"""Holding each event to the laws.

Working an event out a second time finds a slip, but not a recipe that is wrong. So the laws look
only at the figures that events state, and at how many roundings lie behind them.
"""

import sqlite3
from collections.abc import Iterator
from typing import TypeVar

import msgspec
from msgspec import Struct

from halfcent.audit.arithmetic import HUNDRED, Calculator, units, written
from halfcent.audit.laws.leeway import Leeway, leeway_of_invoice, roundings_of_credit
from halfcent.audit.recompute.carries import carries_by_party, running_total_count
from halfcent.audit.recompute.case import Worked
from halfcent.audit.recompute.differences import Wanted
from halfcent.audit.recompute.invoices import faults_of_sums, gross_of
from halfcent.audit.recompute.splits import by_giver
from halfcent.audit.report import Report
from halfcent.errors import shown
from halfcent.policies.edition import V0_4, Edition
from halfcent.policies.kinds.carry import carry_name
from halfcent.policies.kinds.refund.fields import CREDITED_LINES
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.restated import restated
from halfcent.records.event import InvoiceDetail, SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.state.charges import charge_name
from halfcent.state.tally import APPLIED


class _ChargeSums(Struct, array_like=True):
    """A charge and its refunds so far, added up."""

    figures: dict[str, int] = {}
    leeway: Leeway | None = None
    """Of an invoice. Each credit adds its own roundings."""
    has_old_refund: bool = False
    ends_elsewhere: bool = False


class _AccountSums(Struct, array_like=True):
    """An account's events under one carrying policy, added up."""

    amount: int = 0
    drift: int = 0
    drift_of_old_refunds: int = 0
    """Before release 0.4 no carry took it, so later releases cannot work it off."""
    is_ended: bool = False


S = TypeVar("S", _ChargeSums, _AccountSums)


class Laws:
    """For the events of one partition, in their order."""

    def __init__(
        self, database: sqlite3.Connection, partition: int, has_all_events: bool, report: Report
    ) -> None:
        self._execute = database.execute
        self._partition = partition
        self._has_all_events = has_all_events
        self._report = report

    def check(
        self,
        event: SettledEvent,
        cause: Transaction | None,
        wanted: Wanted,
        edition: Edition,
        is_wrong: bool,
    ) -> list[str]:
        """Give the laws that the event breaks. What an old release broke goes to the report.

        One that `is_wrong` by its recipe ends the sums that it is part of, so it condemns no other.
        """
        calculator, worked = wanted.calculator, wanted.worked
        is_old, broken = edition < V0_4, list(faults_of_parts(event, calculator.converts))
        if event.void_of:  # it is the negative of an event that has kept the laws
            self._add_void(event)
        elif refund_of := (cause or restated(event)).refund_of:
            name = charge_name(event.account, refund_of)
            charge = self._get(name, _ChargeSums)
            broken += _faults_of_refund(event, cause, calculator, charge, worked)
            if charge:
                is_old = charge.has_old_refund = is_old or charge.has_old_refund
                self._put(name, None if is_wrong else charge)
        else:
            leeway = leeway_of_invoice(event.invoice, cause, calculator) if event.invoice else None
            broken += _faults_of_payment(event, calculator, leeway)
            if calculator.policy.kinds and calculator.policy.kind(Refundable):
                # The refunds of a shadow charge end on what its customer paid.
                sums = _ChargeSums(
                    _figures(event),
                    leeway,
                    ends_elsewhere=event.shadow and units(event.deviation or "0") != 0,
                )
                self._put(charge_name(event.account, event.id), None if is_wrong else sums)
        if calculator.carries and self._has_all_events and not carries_by_party(calculator):
            broken += self._faults_of_carry(event, wanted, edition < V0_4, is_wrong)
        if broken and is_old:
            self._report.name_to_correct("; ".join(broken), event.id, event.source)
            return []
        return broken

    def _add_void(self, void: SettledEvent) -> None:
        name = charge_name(void.account, void.refund.of if void.refund else void.void_of or "")
        if void.refund and (charge := self._get(name, _ChargeSums)):
            _add_figures(charge, void)
            self._put(name, charge)

    def _faults_of_carry(
        self, event: SettledEvent, wanted: Wanted, is_old: bool, is_wrong: bool
    ) -> list[str]:
        """Only a refund or a void may take an account's drift past one increment, or further."""
        calculator = wanted.calculator
        holder = event.policy, event.policy_version, event.currency, event.account or ""
        sums = self._get(name := carry_name(APPLIED, *holder), _AccountSums) or _AccountSums()
        before, own = sums.amount, units(event.drift) - wanted.worked.difference
        if event.refund and is_old:
            sums.drift_of_old_refunds += own
        else:
            sums.amount, sums.drift = before + units(event.amount), sums.drift + own
        was_ended, sums.is_ended = sums.is_ended, sums.is_ended or is_wrong
        self._put(name, sums)
        drift = sums.drift + sums.drift_of_old_refunds * is_old
        # A mode that goes by the sign rounds the other way once the total has crossed zero.
        if was_ended or event.refund or event.void_of or before * sums.amount < 0:
            return []
        if abs(drift) <= _slack(calculator):
            return []
        if (own if drift > 0 else -own) <= calculator.slack - calculator.step:
            return []
        return [f"it takes the drift of its account to {written(drift)}, and does not work it off"]

    def _get(self, name: str, sort: type[S]) -> S | None:
        query = "SELECT value FROM sums_for_laws WHERE partition = ? AND name = ?"
        row = self._execute(query, [self._partition, name]).fetchone()
        return msgspec.json.decode(row[0], type=sort) if row and row[0] else None

    def _put(self, name: str, sums: Struct | None) -> None:
        row = self._partition, name, sums and msgspec.json.encode(sums)
        self._execute("REPLACE INTO sums_for_laws VALUES (?, ?, ?)", row)


def faults_of_parts(event: SettledEvent, converts: bool) -> Iterator[str]:
    unrounded = event.conversion.unrounded if event.conversion else event.amount
    if units(unrounded) + units(event.drift) != units(event.settled_amount):
        yield "its amount and its drift do not add up to its settled amount"
    if event.split and sum(units(p.amount) for p in event.split) != units(event.settled_amount):
        yield "its parts do not add up to its settled amount"
    if invoice := event.invoice:
        yield from faults_of_sums(invoice)
        total = gross_of(invoice) + units(invoice.rounding_amount)
        if not converts and total != units(event.settled_amount):
            yield "its net, tax and rounding do not add up to its settled amount"
        if (own := invoice.converted) and units(own.net) + units(own.tax) != units(
            event.settled_amount
        ):
            yield "its converted net and tax do not add up to its settled amount"


def _faults_of_payment(
    event: SettledEvent, calculator: Calculator, leeway: Leeway | None
) -> list[str]:
    if event.invoice is None:
        moves = 3 * running_total_count(event, calculator) or 1
        return _faults_of_drift(event, moves * _slack(calculator))
    if leeway is None:
        return []
    most = _slack(calculator) + calculator.unrounded(leeway.total)
    return _faults_of_drift(event, most) + _faults_of_taxes(event.invoice, leeway)


def _faults_of_refund(
    event: SettledEvent,
    cause: Transaction | None,
    calculator: Calculator,
    charge: _ChargeSums | None,
    worked: Worked,
) -> Iterator[str]:
    """This adds the refund to its charge's sums, if that charge is among the events."""
    # Each of two totals of refunds was rounded, and a carry may have moved the charge too.
    most = (2 + 3 * running_total_count(event, calculator)) * _slack(calculator)
    credit, leeway = event.invoice, charge and charge.leeway
    is_last = bool(event.refund and not units(event.refund.remaining))
    if credit and leeway:
        own = roundings_of_credit(credit, leeway)
        most, leeway.tax = most + calculator.unrounded(own), leeway.tax + own
        yield from _faults_of_taxes(credit, leeway)
    # The last credit undoes all earlier roundings.
    if worked.allowance is not None and (not credit or (leeway and not is_last)):
        yield from _faults_of_drift(event, most + worked.allowance + abs(worked.difference))
    if charge is None:
        return
    _add_figures(charge, event)
    charge.ends_elsewhere |= event.shadow and units(event.deviation or "0") != 0
    # A refund that states its own extent may end the charge with some of the exact amount left.
    is_of_all = cause and not (cause.amount or CREDITED_LINES.of(cause))
    for name, left in charge.figures.items():
        is_settled = name.startswith("settled")
        if (
            left
            and (is_of_all or (is_last and is_settled))
            and not (is_settled and charge.ends_elsewhere)
        ):
            yield f"with its charge and that charge's refunds, it leaves {written(left)} {name}"


def _add_figures(charge: _ChargeSums, event: SettledEvent) -> None:
    for name, figure in _figures(event).items():
        charge.figures[name] = charge.figures.get(name, 0) + figure


def _figures(event: SettledEvent) -> dict[str, int]:
    """Give those of which a charge and its reversal leave nothing."""
    figures = {"settled": units(event.settled_amount), "of the exact amount": units(event.amount)}
    parts = by_giver({p.party: units(p.amount) for p in event.split or ()}, event.split or ())
    figures |= {f"settled for {shown(party, 260)}": part for party, part in parts.items()}
    if invoice := event.invoice:
        figures |= {"of the net": units(invoice.net), "of the tax": units(invoice.tax)}
    return figures


def _faults_of_drift(event: SettledEvent, most: int) -> list[str]:
    if abs(units(event.drift)) <= most:
        return []
    return [f"its drift of {event.drift} is more than its roundings can explain"]


def _faults_of_taxes(invoice: InvoiceDetail, leeway: Leeway) -> list[str]:
    return [
        f"its tax of {entry.tax} is not {entry.rate}% of its net of {entry.net}"
        for entry in invoice.taxes
        if entry.rate is not None
        and (rate := units(entry.rate)) not in leeway.stacked_rates
        and abs(units(entry.tax) * HUNDRED - units(entry.net) * rate) > leeway.tax * HUNDRED
    ]


def _slack(calculator: Calculator) -> int:
    return calculator.slack + calculator.conversion_slack
