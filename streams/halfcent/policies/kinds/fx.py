"""Converting at the rate that each event brings. It is never inverted."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial
from itertools import repeat
from typing import Annotated, ClassVar, cast

import msgspec

from halfcent.errors import shown
from halfcent.money.amounts import DIGITS_BEFORE_POINT_MAX, EXACT, ONE, plain, unit_at
from halfcent.money.currencies import currency_code
from halfcent.money.euro import STATED_DECIMALS
from halfcent.money.modes import Mode
from halfcent.money.rounding import InexactError, find_ties, round_all
from halfcent.policies.amount import explain_last_step, inexact
from halfcent.policies.edition import V0_2
from halfcent.policies.fields import Field, Form, Member, Object
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.invoice.converted import with_converted
from halfcent.policies.plan import Explanation, Plan, Rounded, Site, Stores
from halfcent.policies.step import Quotients, Step, require_currency
from halfcent.records.event import ConversionDetail, InvoiceDetail
from halfcent.records.extras import Part, Sent
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection, invalid, lacking
from halfcent.records.transaction import Transaction

_STATED_UNIT = unit_at(STATED_DECIMALS)


class Rate(Part):
    """One of the pair's first currency is `rate` of its second."""

    FIRST_FIELDS: ClassVar = 2

    pair: Annotated[str, Member(Form.NAME, V0_2)]
    rate: Annotated[Decimal, Member(Form.SIZE, V0_2)]

    def checked(self, event: Sent) -> "Rate":
        if not self.rate:
            raise invalid(event.label(self, "rate"), "it is zero; use one above zero")
        field, codes = event.label(self, "pair"), list(map(currency_code, self.pair.split("/")))
        if len(set(codes) - {""}) != 2 or len(codes) != 2:
            raise invalid(field, f"{shown(self.pair)} is not two currencies; write it like EUR/USD")
        if event.currency not in codes:
            raise Rejection(
                Code.NOT_CONVERTIBLE,
                f"{field}: {shown(self.pair)} has no side in {shown(event.currency)}, which is the "
                "event's currency; correct one of the two",
            )
        return Rate("/".join(codes), self.rate)

    def other_than(self, currency: str) -> str:
        base, _, quote = self.pair.partition("/")
        return quote if currency == base else base


FX: Field[Rate] = Field("fx", Member(Object(Rate, "fx_"), V0_2))


class MarketRate(Kind, frozen=True):
    STAGE: ClassVar = Stage.CONVERTS
    VERSIONED: ClassVar = Listed(unless_default=("fx",))
    READS: ClassVar = (FX,)

    fx: bool = False

    def describe(self, words: Words) -> None:
        words.before.append("convert at the event's rate")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        if site.target is None:
            raise lacking("fx", site.name)
        require_currency("fx.pair", site.target, site.decimals)
        is_worked_out_first = site.kinds[0] is not self
        return FxPlan(site, site.step(site.target), inner() if is_worked_out_first else None)


def target_of(transaction: Transaction) -> str | None:
    """Give the currency that the transaction's rate leads to, if it has one."""
    rate = FX.of(transaction)
    return rate.other_than(transaction.currency) if rate else None


class FxPlan(Plan):
    """Converts an event's amount, or the total that an inner plan has made of the event."""

    def __init__(self, site: Site, step: Step, inner: Plan | None) -> None:
        super().__init__(site, step)
        self._inner = inner

    def refusal(self, transaction: Transaction) -> Rejection | None:
        if target_of(transaction) != self.step.currency:
            return lacking("fx", self.name)
        if self._inner and (refusal := self._inner.refusal(transaction)):
            return refusal
        value = quotient(self._total(transaction), self.currency, _rate(transaction))
        if stated(value).adjusted() >= DIGITS_BEFORE_POINT_MAX:
            return Rejection(
                Code.AMOUNT_OUT_OF_RANGE,
                f"fx.rate: it converts the amount to over {DIGITS_BEFORE_POINT_MAX} digits; "
                "correct one of the two",
            )
        try:
            self.step.last(*self.step.first(*value))
        except InexactError:
            return inexact(self, "amount", transaction.amount)
        return None

    def amount_length(self, transaction: Transaction) -> int:
        rate = FX.of(transaction)
        return super().amount_length(transaction) + (abs(rate.rate.adjusted()) + 1 if rate else 0)

    def added_bytes(self, transaction: Transaction) -> int:
        return len(msgspec.json.encode(self._invoice(transaction))) if self._inner else 0

    def net_of(self, transaction: Transaction) -> Decimal | None:
        converted = self._invoice(transaction).converted if self._inner else None
        return Decimal(converted.net) if converted else None

    def _invoice(self, transaction: Transaction) -> InvoiceDetail:
        (detail,) = self.worked_alone(transaction).details["invoice"]
        return cast(InvoiceDetail, detail)

    def settle(
        self, transactions: Sequence[Transaction], amounts: Sequence[Decimal], stores: Stores
    ) -> Rounded:
        inner = Rounded(amounts, amounts, (), ())
        if self._inner:
            inner = self._inner.settle(transactions, amounts, stores)
        rates, step, currency = list(map(_rate, transactions)), self.step, repeat(self.currency)
        values = [step.first(*value) for value in map(quotient, inner.settled, currency, rates)]
        settled = [step.last(*value)[0] for value in values]
        unrounded = list(map(stated, map(quotient, inner.unrounded, currency, rates)))
        details = {**inner.details, "conversion": map(conversion_detail, unrounded, rates)}
        if invoices := cast(Iterable[InvoiceDetail], details.get("invoice")):
            details["invoice"] = map(partial(convert_invoice, self), invoices, rates, settled)
        return Rounded(
            unrounded,
            settled,
            list(map(EXACT.subtract, settled, unrounded)),
            [find_ties(value, step.increment, divisor)[0] for value, divisor in values],
            details,
            inner.workings,
        )

    def explain(self, transaction: Transaction) -> Explanation:
        rate = _rate(transaction)
        exact = quotient(self._total(transaction), self.currency, rate)
        (value,), divisor = self.step.first(*exact)
        base, _, quote = rate.pair.partition("/")
        converted = f"{plain(stated(exact))} {self.step.currency}"
        return [
            *(self._inner.explain(transaction) if self._inner else ()),
            ("converted", f"{converted}, at 1 {base} = {plain(rate.rate)} {quote}"),
            *explain_last_step(self.step, value, divisor),
        ]

    def _total(self, transaction: Transaction) -> Decimal:
        inner = self._inner
        return inner.settled_alone(transaction) if inner else Decimal(transaction.amount)


def quotient(amount: Decimal, currency: str, rate: Rate) -> Quotients:
    if rate.pair.startswith(f"{currency}/"):
        return [EXACT.multiply(amount, rate.rate)], ONE
    return [amount], rate.rate


def stated(value: Quotients) -> Decimal:
    """State a converted value before any rounding. The rounding goes by the quotient itself."""
    return round_all(value[0], _STATED_UNIT, Mode.HALF_EVEN, value[1])[0]


def convert_invoice(
    plan: Plan, detail: InvoiceDetail, rate: Rate, settled: Decimal
) -> InvoiceDetail:
    def convert(amount: Decimal) -> Decimal:
        return stated(quotient(amount, plan.currency, rate))

    return with_converted(detail, convert, settled, unit_at(plan.step.decimals))


def conversion_detail(unrounded: Decimal, rate: Rate) -> ConversionDetail:
    return ConversionDetail(plain(unrounded), {rate.pair: plain(rate.rate)})


def _rate(transaction: Transaction) -> Rate:
    return cast(Rate, FX.of(transaction))
