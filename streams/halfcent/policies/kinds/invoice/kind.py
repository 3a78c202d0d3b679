"""The settings of a policy for invoices."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

from msgspec.structs import replace

from halfcent.errors import ConfigError, require_choice
from halfcent.money.amounts import plain, trimmed
from halfcent.money.modes import Mode
from halfcent.policies.fields import Field
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.invoice.lines import LINES, exact_gross
from halfcent.policies.kinds.invoice.plan import InvoicePlan, Method
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import Decimals, Rounding, checked_mode
from halfcent.records.identity import Listed
from halfcent.records.transaction import Transaction

EACH, TOTAL = "each", "total"
PER_RATE, PER_LINE = "per_rate", "per_line"


class Invoicing(Kind, frozen=True):
    STAGE: ClassVar = Stage.ADDS_UP
    VERSIONED: ClassVar = Listed(unless_default=("lines", "tax", "tax_included", "tax_mode"))
    READS: ClassVar = (LINES,)

    lines: str | None = None
    tax: str | None = None
    tax_included: bool = False
    tax_mode: str | None = None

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
        require_choice(f"{setting}.tax", tax, (PER_RATE, PER_LINE))
        tax_mode = self.tax_mode
        if tax_mode is not None:
            tax_mode = checked_mode(f"{setting}.tax_mode", tax_mode)
        return replace(self, tax=tax, tax_mode=None if tax_mode == _mode(rounding) else tax_mode)

    def describe(self, words: Words) -> None:
        lines = "each line" if self.lines == EACH else "the lines' total"
        tax = f"tax {'included ' * self.tax_included}{str(self.tax).replace('_', ' ')}"
        words.before.append(f"round {lines}")
        words.before.append(f"{tax} by {self.tax_mode}" if self.tax_mode else tax)

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        method = Method(
            mode=_mode(site.rounding),
            rounds_each_line=self.lines == EACH,
            tax_mode=Mode(self.tax_mode or _mode(site.rounding)),
            rounds_each_lines_tax=self.tax == PER_LINE,
            tax_included=self.tax_included,
        )
        return InvoicePlan(site, method)

    def amount_field(self) -> Field[Any]:
        return LINES

    def amount_of(self, transaction: Transaction, decimals: Decimals) -> str | None:
        if not (lines := LINES.of(transaction)):
            return None
        gross = exact_gross(lines, self.tax_included)
        return plain(trimmed(gross, decimals.get(transaction.currency) or 0))


def _mode(rounding: Rounding) -> Mode:
    """A currency's own rule for ties is for its coins alone, and not for lines or tax."""
    return Mode(rounding.mode or Mode.HALF_AWAY_FROM_ZERO)
