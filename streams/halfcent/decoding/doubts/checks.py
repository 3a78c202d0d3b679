"""The checks that every event goes through, whichever reader has read it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, localcontext

from msgspec.structs import replace

from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, is_plain, plain
from halfcent.policies.edition import V0_3, V0_4, Edition
from halfcent.policies.fields import MONEY_FORMS, Form
from halfcent.policies.kinds.fx import target_of
from halfcent.policies.kinds.invoice.bill import Bill
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Adjustment
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.plan import Plan
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import TAX_RATE_FORMATS, InputMapping
from halfcent.records.extras import Sent
from halfcent.records.rejection import Code, Rejection, checked_amount, invalid, lacking
from halfcent.records.transaction import Transaction
from halfcent.records.warning import Gravity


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
    sent: Sent
    doubts: Doubts
    own_amount: str | None
    """The `amount` that it states. It is as it was written, if it could not be read."""
    search_unread: Callable[[], None] = lambda: None
    """Adds the doubts about the members that the reader has left unread."""
    plan: Plan | None = None
    bill: Bill | None = None
    """Of an invoice that its policy can work out. `run_checks` sets these two."""


Check = Callable[[ReadEvent], None]

CHECKS: list[tuple[Edition, Check]] = []
"""They run in the order in which they stand below. A dead letter names the first doubt."""


def _check_since(edition: Edition) -> Callable[[Check], None]:
    return lambda check: CHECKS.append((edition, check))


@_check_since(V0_3)
def _doubt_allowances_that_add(event: ReadEvent) -> None:
    if event.bill is None or event.bill.is_plain:
        return
    invoice = event.bill.invoice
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


@_check_since(V0_4)
def _doubt_allowances_that_turn_the_sign(event: ReadEvent) -> None:
    """One that names its own tax may do so, as a deducted advance does."""
    if (bill := event.bill) is None or bill.is_plain:
        return
    invoice = bill.invoice
    turned: list[tuple[Adjustment, str, Decimal]] = []
    for line, price, amount in zip(invoice.lines, invoice.prices, bill.amounts, strict=False):
        if line.allowances and _have_other_signs(price, amount):
            charged = replace(line, amount=None, allowances=None).adjusted_price
            if _have_other_signs(charged, amount) and _have_other_signs(
                charged, line.adjusted_price
            ):
                turned.append((line.allowances[-1], "line", amount))
    rows = zip(invoice.allowances, bill.amounts[bill.line_count :], strict=False)
    if divided := [(allowance, amount) for allowance, amount in rows if allowance.taxes is None]:
        with localcontext(EXACT):
            before = sum(bill.amounts[: bill.line_count] + bill.amounts[bill.first_charge :], ZERO)
            after = sum((amount for _, amount in divided), before)
        if len(divided) == len(invoice.allowances) and not _have_other_signs(before, after):
            after = bill.gross  # a charge may bear less tax than the lines
        if _have_other_signs(before, after):
            turned.append((divided[-1][0], "invoice", after))
    for allowance, holder, amount in turned:
        event.doubts.add(
            Code.DOUBTFUL_FIELD,
            event.sent.label(allowance, "percent" if allowance.amount is None else "amount"),
            f"it is more than there is to take off, and turns the {holder} into {plain(amount)}; "
            "send only what was used of it"
            + ", or give an advance its tax_rate"
            * (holder != "line"),
        )


def _have_other_signs(before: Decimal, after: Decimal) -> bool:
    return after > 0 if before < 0 else after < 0


@_check_since(V0_3)
def _doubt_what_is_unread(event: ReadEvent) -> None:
    event.search_unread()


@_check_since(V0_3)
def _doubt_own_amount(event: ReadEvent) -> None:
    """An invoice's own amount is not read. If it differs, the lines are not all of it."""
    if (stated := event.own_amount) is None or (bill := event.bill) is None:
        return
    totals = bill.total, bill.net, bill.gross, Decimal(event.transaction.amount)
    if not (is_plain(stated) and Decimal(stated) in totals):
        event.doubts.add(
            Code.UNREAD_FIELD,
            event.sent.label(None, "amount"),
            f"{shown(stated)} is not read, and the lines give a total of {bill.total} and a net of "
            f"{bill.net}; map what the lines leave out",
            Gravity.FIGURE,
        )


@_check_since(V0_4)
def _excuse_figures_that_the_total_confirms(event: ReadEvent) -> None:
    """An amount that is also the net confirms nothing: the tax may be what was not read."""
    transaction, plan, bill, stated = event.transaction, event.plan, event.bill, event.own_amount
    if not (event.doubts and plan and bill) or plan.refusal(transaction):
        return
    is_total = stated and is_plain(stated) and Decimal(stated) == bill.total
    is_total = is_total and bill.net not in (bill.gross, bill.total)
    charged = transaction.charged
    if is_total or (charged and Decimal(charged) == plan.settled_alone(transaction)):
        event.doubts.excuse_figures()


def run_checks(event: ReadEvent, name: str, rulebook: Rulebook) -> None:
    """Give the transaction its refusal or its warnings. `name` is its policy's."""
    transaction, kind = event.transaction, rulebook.policies[name].amount_kind
    if rulebook.edition < V0_3:  # there were no doubts before
        return
    if isinstance(kind, Invoicing) and not transaction.refund_of:
        with suppress(Rejection):  # it will be rejected for that
            event.plan = rulebook.plan(name, transaction.currency, target_of(transaction))
            event.bill = kind.bill(transaction, event.plan)
    for since, check in CHECKS:
        if since <= rulebook.edition:
            check(event)
    if event.doubts:
        event.doubts.attach_to(transaction, rulebook.rejects_doubts_in(transaction))
