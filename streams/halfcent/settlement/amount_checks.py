"""Refusing a transaction for the amount that it would settle at."""

from decimal import Decimal

from halfcent.money.amounts import EXACT, plain
from halfcent.policies.plan import Plan, RunningTotals
from halfcent.policies.rulebook import Rulebook
from halfcent.records import avro
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction

_SURELY_FITTING_DIGITS = 20
"""No fixed rate of the euro takes an amount or an increment of this length out of range."""


class AmountChecks:
    """`carries` must not change: a transaction that is refused leaves no trace in them."""

    def __init__(self, rulebook: Rulebook, carries: RunningTotals) -> None:
        self._tolerance = rulebook.charged_tolerance
        self._writes_avro = rulebook.terms.output_format == "avro"
        self._carries = carries

    def __bool__(self) -> bool:
        return self._writes_avro or self._tolerance is not None

    def apply_to(self, transaction: Transaction, plan: object) -> bool:
        """Whether it must be worked out on trial before it may settle."""
        if not isinstance(plan, Plan):
            return False
        is_compared = self._tolerance is not None and transaction.charged is not None
        return is_compared or (self._writes_avro and _may_not_fit(transaction, plan))

    def refusal(self, transaction: Transaction, plan: Plan) -> Rejection | None:
        if not self.apply_to(transaction, plan):
            return None
        settled, tolerance = plan.settled_alone(transaction, self._carries), self._tolerance
        if self._writes_avro and not avro.fits(settled):
            return Rejection(
                Code.AMOUNT_OUT_OF_RANGE,
                f"amount: {_gives(plan, settled)}, and Avro's settled_amount has "
                f"{avro.PRECISION - avro.SCALE} digits before the point and {avro.SCALE} after it; "
                'replay it under output_format = "json", or give new events a coarser increment',
            )
        if tolerance is None or not transaction.charged or transaction.void_of:
            return None
        if EXACT.subtract(settled, Decimal(transaction.charged)).copy_abs() <= tolerance:
            return None
        return Rejection(
            Code.CHARGED_MISMATCH,
            f"charged: it is {transaction.charged}, and {_gives(plan, settled)}, which is more "
            f"than charged_tolerance = {plain(tolerance)} away; correct the event or its policy, "
            "or raise the tolerance",
        )


def _gives(plan: Plan, settled: Decimal) -> str:
    return f"policy {plan.name} gives {plain(settled)} {plan.step.currency}"


def _may_not_fit(transaction: Transaction, plan: Plan) -> bool:
    digits = max(len(transaction.amount), plan.step.increment.adjusted())
    is_fine = plan.step.decimals > avro.SCALE
    return is_fine or digits > _SURELY_FITTING_DIGITS or transaction.extras is not None
