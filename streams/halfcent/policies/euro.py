"""Converting at the euro's fixed rates, and rounding the result."""

from collections.abc import Sequence
from decimal import Decimal

from halfcent.money.amounts import plain
from halfcent.money.euro import CONVERTIBLE, Conversion
from halfcent.policies.plain import PlainPlan
from halfcent.policies.plan import Explanation, Rounded
from halfcent.policies.policy import Policy
from halfcent.policies.step import Decimals, Quotients, Step
from halfcent.records.event import ConversionDetail
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class EuroPlan(PlainPlan):
    def __init__(
        self, name: str, policy: Policy, currency: str, target: str, decimals: Decimals
    ) -> None:
        if currency not in CONVERTIBLE:
            raise Rejection(
                Code.NOT_CONVERTIBLE,
                f"currency: {currency} has no fixed euro rate, so policy {name} "
                f"cannot convert it to {target}; choose another policy",
            )
        super().__init__(name, policy, currency, Step(policy, target, decimals))
        self._conversion = Conversion(currency, target, policy.intermediate_decimals)

    def before_last_step(self, amounts: Sequence[Decimal]) -> Quotients:
        return self.step.first(*self._conversion.quotients(amounts))

    def beside(self, amounts: Sequence[Decimal], settled: Sequence[Decimal]) -> Rounded:
        unrounded, rates = self._conversion.unrounded(amounts), self._conversion.rates
        details = (ConversionDetail(plain(value), rates) for value in unrounded)
        return super().beside(unrounded, settled)._replace(details={"conversion": details})

    def explain(self, transaction: Transaction) -> Explanation:
        (value,) = self._conversion.unrounded([Decimal(transaction.amount)])
        rates = " and ".join(f"{rate} {code}" for code, rate in self._conversion.rates.items())
        converted = f"{plain(value)} {self.step.currency}, at 1 EUR = {rates}"
        return [("converted", converted), *super().explain(transaction)]
