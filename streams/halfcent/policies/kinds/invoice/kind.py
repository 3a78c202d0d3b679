"""The settings of a policy for invoices."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, ClassVar, Self

from msgspec.structs import replace

from halfcent.errors import ConfigError, require_choice
from halfcent.money.amounts import EXACT, is_plain, not_plain, plain, plain_all, trimmed
from halfcent.money.modes import Mode
from halfcent.policies.fields import Field
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.invoice.bill import Bill, Method
from halfcent.policies.kinds.invoice.exact import exact_gross
from halfcent.policies.kinds.invoice.fields import ALLOWANCES, CHARGES, LINES, PREPAID, invoice_of
from halfcent.policies.kinds.invoice.plan import InvoicePlan
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import (
    MINOR_UNIT,
    Decimals,
    Rounding,
    Step,
    checked_increment,
    checked_mode,
)
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection, checked_amount, invalid
from halfcent.records.transaction import Transaction

EACH, TOTAL = "each", "total"
PER_RATE, PER_LINE, PER_UNIT = "per_rate", "per_line", "per_unit"


class Invoicing(Kind, frozen=True):
    STAGE: ClassVar = Stage.ADDS_UP
    VERSIONED: ClassVar = Listed(
        unless_default=("lines", "tax", "tax_included", "tax_mode", "tax_increment")
    )
    COMBINES_WITH: ClassVar = ("fx", "refundable_days")
    READS: ClassVar = (LINES,)
    MAY_READ: ClassVar = (ALLOWANCES, CHARGES, PREPAID)

    lines: str | None = None
    tax: str | None = None
    tax_included: bool = False
    tax_mode: str | None = None
    tax_increment: str | int = MINOR_UNIT

    def checked(self, setting: str, rounding: Rounding) -> Self:
        if self.lines is None:
            for name in self.VERSIONED.changed(self):
                raise ConfigError(f'{setting}.{name}: it needs lines = "each" or lines = "total"')
            return self
        if rounding.via_minor_unit:
            raise ConfigError(
                f"{setting}: lines does not combine with via_minor_unit; remove one, "
                "or make two policies"
            )
        tax = PER_RATE if self.tax is None else self.tax
        require_choice(f"{setting}.lines", self.lines, (EACH, TOTAL))
        require_choice(f"{setting}.tax", tax, (PER_RATE, PER_LINE, PER_UNIT))
        tax_mode = self.tax_mode
        if tax_mode is not None:
            tax_mode = checked_mode(f"{setting}.tax_mode", tax_mode)
        increment = self.tax_increment
        if increment != MINOR_UNIT:
            increment = checked_increment(f"{setting}.tax_increment", increment, MINOR_UNIT)
        tax_mode = None if tax_mode == _mode(rounding) else tax_mode
        return replace(self, tax=tax, tax_mode=tax_mode, tax_increment=increment)

    def describe(self, words: Words) -> None:
        lines = "each line" if self.lines == EACH else "the lines' total"
        tax = f"tax {'included ' * self.tax_included}{str(self.tax).replace('_', ' ')}"
        words.before.append(f"round {lines}")
        tax += f" by {self.tax_mode}" if self.tax_mode else ""
        words.before.append(tax + f" to {self.tax_increment}" * (self.tax_increment != MINOR_UNIT))

    def plan(self, site: Site, inner: Callable[[], Plan]) -> InvoicePlan:
        mode = _mode(site.rounding)
        # The increment of a policy that converts is for the currency that it settles in.
        rounding = Rounding(mode=mode.value) if site.target else site.rounding
        step = Step(rounding, site.currency, site.decimals)
        minor_unit = step.minor_unit()
        tax_unit = minor_unit if self.tax_increment == MINOR_UNIT else Decimal(self.tax_increment)
        if EXACT.remainder(tax_unit, minor_unit):
            raise invalid(
                "currency",
                f"policy {site.name} rounds tax to {self.tax_increment}, which is no multiple of "
                f"the minor unit of {site.currency}; choose another policy",
            )
        method = Method(
            mode=mode,
            minor_unit=minor_unit,
            rounds_each_line=self.lines == EACH,
            tax_mode=Mode(self.tax_mode or mode),
            tax_unit=tax_unit,
            rounds_each_lines_tax=self.tax in (PER_LINE, PER_UNIT),
            rounds_each_units_tax=self.tax == PER_UNIT,
            tax_included=self.tax_included,
            last_step=step if step.increment > minor_unit else None,
        )
        return InvoicePlan(site, step, method)

    def amount_field(self) -> Field[Any]:
        return LINES

    def amount_of(self, transaction: Transaction, decimals: Decimals) -> str | None:
        if not (invoice := invoice_of(transaction)).lines:
            return None
        gross = exact_gross(invoice, self.tax_included)
        return plain(trimmed(gross, decimals.get(transaction.currency) or 0))

    def bill(self, transaction: Transaction, plan: Plan) -> Bill:
        """`plan` is the policy's, which may wrap this kind's. Raises Rejection."""
        own = plan if isinstance(plan, InvoicePlan) else self.plan(plan.site, lambda: plan)
        return own.bill(transaction)

    def check_fields(self, transaction: Transaction, label: str) -> None:
        """Each price must fit an amount's digits, and so must the total, with tax or without."""
        invoice = invoice_of(transaction)
        for row in not_plain(plain_all(invoice.prices)):
            checked_amount(f"{label}.{row}", plain(trimmed(invoice.prices[row])))
        totals = exact_gross(invoice, False), exact_gross(invoice, True)
        if not all(is_plain(plain(total)) or is_plain(plain(trimmed(total))) for total in totals):
            raise Rejection(
                Code.AMOUNT_OUT_OF_RANGE,
                f"{label}: their exact total has too many digits; use fewer",
            )


def _mode(rounding: Rounding) -> Mode:
    """A currency's own rule for ties is for its coins alone, and not for lines or tax."""
    return Mode(rounding.mode or Mode.HALF_AWAY_FROM_ZERO)
