"""Converting at the euro's fixed rates, and rounding the result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import ClassVar, Self

from msgspec.structs import replace

from halfcent.errors import ConfigError, require_choice
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX, plain
from halfcent.money.euro import CONVERTIBLE, EURO, INTERMEDIATE_DECIMALS_MIN, Conversion
from halfcent.policies.amount import AmountPlan
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.plan import Explanation, Plan, Site
from halfcent.policies.step import Quotients, Rounding
from halfcent.records.event import ConversionDetail
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class Euro(Kind, frozen=True):
    STAGE: ClassVar = Stage.CONVERTS
    VERSIONED: ClassVar = Listed(always=("convert_to", "intermediate_decimals"))

    convert_to: str | None = None
    intermediate_decimals: int = INTERMEDIATE_DECIMALS_MIN

    def checked(self, setting: str, rounding: Rounding) -> Self:
        target = None if self.convert_to is None else self.convert_to.upper()
        if target is not None:
            require_choice(f"{setting}.convert_to", target, CONVERTIBLE)
        if not INTERMEDIATE_DECIMALS_MIN <= self.intermediate_decimals <= DIGITS_AFTER_POINT_MAX:
            raise ConfigError(
                f"{setting}.intermediate_decimals: use a number from "
                f"{INTERMEDIATE_DECIMALS_MIN} to {DIGITS_AFTER_POINT_MAX}"
            )
        goes_via_euro = target not in (None, EURO)
        decimals = self.intermediate_decimals if goes_via_euro else INTERMEDIATE_DECIMALS_MIN
        return replace(self, convert_to=target, intermediate_decimals=decimals)

    def describe(self, words: Words) -> None:
        via = f" via {self.intermediate_decimals} euro decimals" if self.convert_to != EURO else ""
        words.before.append(f"convert to {self.convert_to}{via}")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        target = self.convert_to or site.currency
        if target == site.currency:
            return inner()
        if site.currency not in CONVERTIBLE:
            raise Rejection(
                Code.NOT_CONVERTIBLE,
                f"currency: {site.currency} has no fixed euro rate, so policy {site.name} "
                f"cannot convert it to {target}; choose another policy",
            )
        return EuroPlan(site, target, self.intermediate_decimals)


class EuroPlan(AmountPlan):
    """Rounds the exact quotient. At 1.95583 marks to the euro, 100 marks are 51.1291... euros:

    >>> from halfcent.policies.policy import Policy
    >>> plan = Policy(convert_to="EUR").plan("euro", "DEM", None, {"DEM": 2, "EUR": 2})
    >>> plan.round([Decimal(100)]).settled
    [Decimal('51.13')]
    """

    def __init__(self, site: Site, target: str, intermediate_decimals: int) -> None:
        super().__init__(site, site.step(target))
        self._conversion = Conversion(site.currency, target, intermediate_decimals)

    def exact_values(self, amounts: Sequence[Decimal]) -> Quotients:
        return self._conversion.quotients(amounts)

    def unrounded(self, amounts: Sequence[Decimal]) -> Sequence[Decimal]:
        return self._conversion.unrounded(amounts)

    def details(self, unrounded: Sequence[Decimal]) -> Mapping[str, Iterable[object]]:
        rates = self._conversion.rates
        return {"conversion": (ConversionDetail(plain(value), rates) for value in unrounded)}

    def explain(self, transaction: Transaction) -> Explanation:
        (value,) = self._conversion.unrounded([Decimal(transaction.amount)])
        rates = " and ".join(f"{rate} {code}" for code, rate in self._conversion.rates.items())
        converted = f"{plain(value)} {self.step.currency}, at 1 EUR = {rates}"
        return [("converted", converted), *super().explain(transaction)]
