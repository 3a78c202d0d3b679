"""The checks that every event goes through, whichever reader has read it."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.errors import shown
from halfcent.money.amounts import EXACT, is_plain, plain
from halfcent.policies.edition import V0_3, Edition
from halfcent.policies.fields import MONEY_FORMS, Form
from halfcent.policies.kinds.fx import target_of
from halfcent.policies.kinds.invoice.fields import invoice_of
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Invoice
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import TAX_RATE_FORMATS, InputMapping
from halfcent.records.extras import Sent
from halfcent.records.rejection import Code, Rejection, checked_amount, invalid, lacking
from halfcent.records.transaction import Transaction


def checked_figure(
    figure: Decimal, form: Form, setting: str, label: str, mapping: InputMapping, doubts: Doubts
) -> Decimal:
    """Check one figure of a field as it is read. Raises Rejection."""
    if form in MONEY_FORMS:
        if figure and mapping.path(setting) != PATHS[setting]:
            doubt_unit(label, mapping, doubts)
    elif figure < 0 and form is not Form.NUMBER:
        raise invalid(label, f"{plain(figure)} is negative; use zero or more")
    elif form is Form.TAX_RATE and figure:
        if mapping.tax_rate_format:
            percent = EXACT.scaleb(figure, TAX_RATE_FORMATS[mapping.tax_rate_format])
            return Decimal(checked_amount(label, plain(percent)))
        if not 1 <= figure <= 100:
            likely = "fraction" if figure < 1 else "basis_points"
            doubts.add(
                Code.DOUBTFUL_FIELD,
                label,
                f"it is read as {plain(figure)}%; under [input], set tax_rate_format to "
                f'"{likely}", or to "percent" if that is right',
            )
    return figure


def doubt_unit(label: str, mapping: InputMapping, doubts: Doubts) -> None:
    if mapping.amount_format == "auto" and names_minor_units(label):
        doubts.add(
            Code.DOUBTFUL_FIELD,
            label,
            "its name suggests minor units, but it is read as whole ones; under [input], set "
            'amount_format to "minor_units", or to "decimal" if that is right',
        )


def add_up(transaction: Transaction, name: str, rulebook: Rulebook, sent: Sent) -> None:
    """Require the fields of a payment's policy, and work its amount out if they give it."""
    policy = rulebook.policies[name]
    for field in policy.fields:
        if field.of(transaction) is None:
            raise lacking(sent.label(None, field.name), name)
    if kind := policy.amount_kind:
        kind.check_fields(transaction, sent.label(None, policy.fields[0].name))
        transaction.amount = kind.amount_of(transaction, rulebook.decimals) or ""


@dataclass(slots=True)
class ReadEvent:
    """What a reader hands to the checks."""

    transaction: Transaction
    rulebook: Rulebook
    policy_name: str
    policy: Policy | None
    sent: Sent
    doubts: Doubts
    own_amount: str | None
    """The `amount` that it states. It is as it was written, if it could not be read."""
    search_unread: Callable[[], None] = lambda: None
    """Adds the doubts about the members that the reader has left unread."""

    @property
    def invoice(self) -> Invoice | None:
        """The invoice that it settles as, if any."""
        is_invoice = self.policy and isinstance(self.policy.amount_kind, Invoicing)
        transaction = self.transaction
        return invoice_of(transaction) if is_invoice and not transaction.refund_of else None


def _doubt_allowances_that_add(event: ReadEvent) -> None:
    if not (invoice := event.invoice):
        return
    lowered = [(line.allowances, line.price) for line in invoice.lines if line.allowances]
    if invoice.allowances and len({price.compare(0) for price in invoice.prices}) == 1:
        lowered.insert(0, (list(invoice.allowances), invoice.prices[0]))
    for allowances, price in lowered:
        for allowance in allowances:
            if allowance.amount and allowance.amount.compare(0) * price.compare(0) < 0:
                event.doubts.add(
                    Code.DOUBTFUL_FIELD,
                    event.sent.label(allowance, "amount"),
                    f"an allowance is taken off, so {plain(allowance.amount)} makes the price "
                    "larger; give it the sign of the price, or send it as a charge",
                )


def _doubt_own_amount(event: ReadEvent) -> None:
    """An invoice's own amount is not read. If it differs, the lines are not all of it."""
    stated, transaction = event.own_amount, event.transaction
    kind = event.policy and event.policy.amount_kind
    if stated is None or not kind or transaction.refund_of:
        return
    try:
        plan = event.rulebook.plan(event.policy_name, transaction.currency, target_of(transaction))
        totals = kind.totals_of(transaction, plan)
    except Rejection:
        return  # it will be rejected for that
    if not (is_plain(stated) and Decimal(stated) in totals):
        event.doubts.add(
            Code.UNREAD_FIELD,
            event.sent.label(None, "amount"),
            f"{shown(stated)} is not read, and the lines give a total of {totals[0]} and a net of "
            f"{totals[1]}; map what the lines leave out",
        )


CHECKS: list[tuple[Edition, Callable[[ReadEvent], None]]] = [
    (V0_3, _doubt_allowances_that_add),
    (V0_3, lambda event: event.search_unread()),
    (V0_3, _doubt_own_amount),
]
"""Each with the edition that brought it. Of several doubts, a dead letter names the first."""


def run_checks(event: ReadEvent) -> None:
    """Give the transaction its refusal or its warnings, if anything about it is in doubt."""
    edition = event.rulebook.edition
    for since, check in CHECKS:
        if since <= edition:
            check(event)
    if edition >= V0_3:
        event.doubts.attach_to(event.transaction, event.rulebook.terms.strict)
