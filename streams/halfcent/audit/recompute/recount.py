"""Recomputing settled events, and adding them up as the tables should have."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from msgspec.structs import astuple, replace

from halfcent.audit.arithmetic import NotApplicableError, Result, units, written
from halfcent.audit.reading.terms import TermsHistory, TermsPeriod, rate_of
from halfcent.audit.recompute.balances import Balance
from halfcent.audit.recompute.carries import carries_by_party, carry_refund
from halfcent.audit.recompute.case import Case, Remembered, Worked
from halfcent.audit.recompute.differences import Wanted, faults_of
from halfcent.audit.recompute.figures import FiguresKey, no_figures
from halfcent.audit.recompute.kinds import recompute_under
from halfcent.audit.recompute.refunds import (
    Refund,
    refund_metadata,
    take_from_shares,
    take_refund,
    without_charge,
)
from halfcent.audit.recompute.voids import (
    faults_by_original,
    negative_of,
    void_charge,
    void_refund,
    worked_void,
)
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.edition import V0_4, Edition
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.restated import restated
from halfcent.policies.kinds.split.kind import Split
from halfcent.policies.policy import Policy
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.state.tally import APPLIED, COMPARED, IN_SHADOW, TallyKey

CheckLaws = Callable[[SettledEvent, Transaction | None, Wanted, Edition, bool], list[str]]


def is_opaque(event: SettledEvent, period: TermsPeriod) -> bool:
    """Whether the event's part in the tables cannot be worked out without its input."""
    known = period.stored.versions.get(event.policy)
    policy = known.definition if known else Policy()
    carries_parties = policy.kind(Split) and policy.kind(Carry)
    return bool(policy.amount_kind or carries_parties or period.rulebook.compared_fields)


class _Checked(NamedTuple):
    faults: list[str]
    wanted: Wanted | None = None
    """None if the event could not be worked out at all."""


class Recount:
    def __init__(
        self,
        terms_history: TermsHistory,
        remembered: Remembered,
        check_laws: CheckLaws | None = None,
    ) -> None:
        self._check_laws = check_laws
        self._terms_history = terms_history
        self.remembered = remembered
        self.without_charge = 0
        """The refunds that could be held against no charge."""
        self.only_bounded = 0
        """The refunds that were held against the bounds of their charge, and not worked out."""
        self.unknown_ties = 0
        """The refunds of which it is not known whether they met a tie."""
        self.unknown_shares = 0
        """The refunds of which it is not known how they moved their parties' running totals."""
        self.without_original = 0
        """The voids whose originals have expired."""
        self.figures = no_figures()

    def check(
        self,
        event: SettledEvent,
        period: TermsPeriod,
        cause: Transaction | None,
        policy: str | None = None,
    ) -> list[str]:
        """Say what is wrong with an event: by its cause, or by itself if that has expired.

        `policy` is the cause's, if the caller has it at hand.
        """
        faults = []
        if cause and cause.refusal:
            faults.append(f"its input should have been rejected ({cause.refusal.message})")
        try:
            tolerance = period.rulebook.charged_tolerance
            deviation = 0 if event.void_of else abs(units(event.deviation or "0"))
            if tolerance is not None and deviation > units(plain(tolerance)):
                faults.append("it should have been rejected, as it passes charged_tolerance")
            read = cause or restated(event)
            if event.void_of:
                own, wanted = self._check_void(event, period, cause)
            elif read.void_of or read.is_cancellation:
                return ["its input asks for a void, and it is none"]
            elif read.refund_of:
                own, wanted = self._check_any_refund(event, period, read, cause is not None)
            else:
                policy = policy or period.policies_for([read])[0]
                own, wanted = self._check_payment(event, period, read, policy)
            faults += own
            if wanted:
                self._tally_all(period, wanted, event)
                if (read.refund_of or event.void_of) and period.rulebook.edition >= V0_4:
                    self._carry(event, wanted)
                if self._check_laws:
                    edition = period.rulebook.edition
                    faults += self._check_laws(event, cause, wanted, edition, bool(own))
            return faults
        except (ValueError, ArithmeticError):
            return [*faults, "one of its amounts is not a number"]

    def _carry(self, refund: SettledEvent, wanted: Wanted) -> None:
        calculator, worked, remembered = wanted.calculator, wanted.worked, self.remembered
        self.unknown_shares += carries_by_party(calculator) and not worked.shares
        if totals := remembered.carries:
            carry_refund(totals, refund, calculator, worked, not remembered.knows_remainders)

    def _check_void(
        self, event: SettledEvent, period: TermsPeriod, cause: Transaction | None
    ) -> _Checked:
        like, balances = restated(event), self.remembered.balances
        calculators = (
            terms.calculator_at(event.policy, event.currency, rate_of(like))
            for terms in reversed(self._terms_history)
            if (known := terms.stored.versions.get(event.policy))
            and known.version == event.policy_version
        )
        if (calculator := next(filter(None, calculators), None)) is None:
            return _Checked([f"policy {shown(event.policy)} cannot void it"])
        is_whole = bool(balances and balances.partition.is_whole)
        faults, has_original = faults_by_original(event, cause, self.remembered.originals, is_whole)
        self.without_original += not has_original
        worked = worked_void(event, calculator)
        if balances and event.refund:
            if event.refund not in (possible := void_refund(event, event.refund, balances, worked)):
                faults.append(f"refund.refunded should be {possible[0].refunded}")
        elif balances:
            faults += void_charge(event, balances)
        edition = period.rulebook.edition
        wanted = Wanted(like, event.policy, event.policy_version, calculator, worked, edition)
        return _Checked(faults, wanted)

    def _check_any_refund(
        self, event: SettledEvent, period: TermsPeriod, cause: Transaction, has_input: bool
    ) -> _Checked:
        balances, refund_of = self.remembered.balances, cause.refund_of or ""
        charge = balances.get(cause.account, refund_of) if balances else None
        has_shadow = bool(period.stored.terms.live_from)
        metadata = refund_metadata(cause.metadata, event.metadata, charge, has_shadow)
        cause = replace(cause, metadata=metadata)
        if balances and charge:
            checked = self._check_refund(event, period, cause, has_input, charge)
            charge.follow_old_system(event)
            balances.put(cause.account, refund_of, charge)
            return checked
        checked = self._check_lone_refund(event, period, cause)
        if balances and balances.partition.is_whole:
            checked.faults.insert(0, f"its account has no charge {shown(refund_of)}")
        else:
            self.without_charge += 1
            self.unknown_ties += 1
        return checked

    def _check_refund(
        self,
        event: SettledEvent,
        period: TermsPeriod,
        cause: Transaction,
        has_input: bool,
        charge: Balance,
    ) -> _Checked:
        terms = self._terms_history[charge.terms_number]
        calculator = terms.calculator_at(charge.policy, charge.currency, charge.rate)
        if calculator is None or charge.amount < 0:
            return _Checked([f"{shown(cause.refund_of or '')} cannot be refunded"])
        refund = Refund(cause, event, calculator, period.rulebook.edition, has_input)
        try:
            worked = take_refund(refund, charge)
        except NotApplicableError:
            return _Checked([f"policy {shown(charge.policy)} cannot settle it"])
        if carries_by_party(calculator):
            keeps_shares = terms.rulebook.edition >= V0_4
            worked.shares = take_from_shares(refund, charge, keeps_shares, worked.amount or 0)
        if cause.currency not in ("", charge.currency):
            refund.faults.append(f"its charge was in {charge.currency}")
        if self.remembered.balances and self.remembered.has_voids:
            self.remembered.balances.note_taken(cause.account, cause.id, refund.taken)
        self.only_bounded += refund.is_only_bounded
        self.unknown_ties += not refund.knows_tie
        wanted = _of_refund(refund, charge.currency, terms, charge.policy, worked)
        return _Checked(refund.faults + faults_of(event, wanted), wanted)

    def _check_lone_refund(
        self, event: SettledEvent, period: TermsPeriod, cause: Transaction
    ) -> _Checked:
        """With its charge gone, any stored terms that have its policy may be the charge's."""
        currency, ways = cause.currency or event.currency, []
        for terms in self._terms_history.refundable_under(event):
            if calculator := terms.calculator_at(event.policy, currency, rate_of(restated(event))):
                refund = Refund(cause, event, calculator, period.rulebook.edition, has_input=False)
                with suppress(NotApplicableError):
                    worked = without_charge(refund, None if self.remembered.has_voids else 0)
                    wanted = _of_refund(refund, currency, terms, event.policy, worked)
                    ways.append(_Checked(refund.faults + faults_of(event, wanted), wanted))
        none = _Checked([f"policy {shown(event.policy)} cannot refund it"])
        return min(ways, key=lambda way: len(way.faults), default=none)

    def _check_payment(
        self, event: SettledEvent, period: TermsPeriod, cause: Transaction, policy: str
    ) -> _Checked:
        try:
            wanted, faults = self._recompute(period, policy, cause, event)
        except NotApplicableError:
            return _Checked([f"policy {shown(policy)} cannot settle it"])
        return _Checked(faults + faults_of(event, wanted), wanted)

    def _recompute(
        self, period: TermsPeriod, policy: str, cause: Transaction, event: SettledEvent | None
    ) -> tuple[Wanted, list[str]]:
        """With no event, the policy is a compared one. Raises NotApplicableError."""
        if (calculator := period.calculator(policy, cause)) is None:
            raise NotApplicableError
        version, definition = period.stored.versions[policy]
        if not definition.kinds:
            worked = Worked(calculator.settle(units(cause.amount)))
            return Wanted(cause, policy, version, calculator, worked, period.rulebook.edition), []
        scope = APPLIED if event else COMPARED
        terms = period.number, period.rulebook.edition
        case = Case(cause, calculator, scope, policy, version, *terms, event, self.remembered, [])
        worked = recompute_under(definition)(case)
        return Wanted(cause, policy, version, calculator, worked, case.edition), case.faults

    def _tally_all(self, period: TermsPeriod, applied: Wanted, event: SettledEvent) -> None:
        """A compared policy takes a refund as the plain amount that it asked for."""
        scopes = IN_SHADOW if event.shadow else {APPLIED: APPLIED, COMPARED: COMPARED}
        self._tally(scopes[APPLIED], applied, applied, event)
        for name in period.stored.terms.compare:
            # It takes back what it made of a void's original, unless it has a running total.
            is_turned = event.void_of and not period.stored.versions[name].definition.kind(Carry)
            cause = restated(negative_of(event)) if is_turned else applied.cause
            try:
                compared, _ = self._recompute(period, name, cause, None)
            except NotApplicableError:
                continue
            if is_turned:
                unrounded, settled, is_tie = astuple(compared.worked.result)
                compared.worked.result = Result(-unrounded, -settled, is_tie)
            self._tally(scopes[COMPARED], compared, applied, event)

    def _tally(self, scope: str, wanted: Wanted, applied: Wanted, event: SettledEvent) -> None:
        result, currency = wanted.worked.result, wanted.calculator.currency
        is_comparable = applied.calculator.currency == currency
        difference = result.settled - applied.worked.result.settled if is_comparable else 0
        key = _figures_key(scope, wanted.policy, wanted.version, currency)
        charged = units(applied.cause.charged) if is_comparable and applied.cause.charged else None
        self.figures[key].add_event(result, difference, charged, bool(event.void_of))


@cache
def _figures_key(scope: str, policy: str, version: str, currency: str) -> FiguresKey:
    return FiguresKey(TallyKey(scope, policy, version), currency)


def _of_refund(
    refund: Refund, currency: str, period: TermsPeriod, policy: str, worked: Worked
) -> Wanted:
    cause = replace(refund.cause, amount=written(worked.amount or 0), currency=currency)
    version = period.stored.versions[policy].version
    return Wanted(cause, policy, version, refund.calculator, worked, refund.edition)
