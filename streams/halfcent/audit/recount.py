"""Recomputing settled events, and adding them up as the tables should have."""

from collections import defaultdict
from contextlib import suppress

from msgspec import Raw

from halfcent.audit.arithmetic import Calculator, NotApplicableError, Result, units, written
from halfcent.audit.carries import RunningTotals
from halfcent.audit.era import Era
from halfcent.errors import shown
from halfcent.policies.carry import carry_name
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.state.tally import APPLIED, COMPARED

FIGURES = (
    "count",
    "ties",
    "rounded_up",
    "rounded_down",
    "unrounded_total",
    "settled_total",
    "difference",
)

Figures = defaultdict[tuple[str, str, str, str], list[int]]
"""The FIGURES, by scope, policy, version and currency."""


def no_figures() -> Figures:
    return defaultdict(lambda: [0] * len(FIGURES))


class Recount:
    def __init__(self, carries: RunningTotals | None) -> None:
        """With no running totals, a carried amount need only be one that some total gives."""
        self._carries = carries
        self.figures = no_figures()

    def check(self, event: SettledEvent, era: Era, cause: Transaction | None) -> list[str]:
        """Say what is wrong with an event: by its cause, or by itself if that has expired."""
        if cause is None:
            cause = Transaction(
                event.id, event.amount, event.currency, event.account, event.policy, event.metadata
            )
        policy = era.policy_for(cause)
        applied = self._tally(APPLIED, era, policy, cause, None)
        if applied is None:
            return [f"policy {shown(policy)} cannot settle it"]
        for compared in era.stored.terms.compare:
            self._tally(COMPARED, era, compared, cause, applied)
        calculator, result = applied
        if calculator.carries and not self._carries:
            with suppress(ValueError):
                settled = units(event.settled_amount)
                if calculator.could_carry_to(units(cause.amount), settled):
                    result = result._replace(settled=settled)
        found_and_wanted: dict[str, tuple[object, object]] = {
            "id": (event.id, cause.id),
            "account": (event.account, cause.account),
            "amount": (event.amount, cause.amount),
            "currency": (event.currency, cause.currency),
            "metadata": (event.metadata, cause.metadata),
            "policy": (event.policy, policy),
            "policy_version": (event.policy_version, era.stored.versions[policy][0]),
            "settled_currency": (event.settled_currency, calculator.currency),
            **_amounts_found_and_wanted(event, calculator, result),
        }
        return [
            f"{name} is {_shown(found)} and should be {_shown(wanted)}"
            for name, (found, wanted) in found_and_wanted.items()
            if found != wanted
        ]

    def _tally(
        self,
        scope: str,
        era: Era,
        policy: str,
        cause: Transaction,
        applied: tuple[Calculator, Result] | None,
    ) -> tuple[Calculator, Result] | None:
        calculator = era.calculator(policy, cause.currency)
        if calculator is None or (calculator.policy.carry and cause.account is None):
            return None
        version, amount, before = era.stored.versions[policy][0], units(cause.amount), 0
        if calculator.carries and self._carries:
            name = carry_name(scope, policy, version, cause.currency, cause.account or "")
            before = self._carries.advance(name, amount)
        try:
            result = calculator.settle(amount, before)
        except NotApplicableError:
            return None
        unrounded, settled, is_tie = result
        is_alike = applied and applied[0].currency == calculator.currency
        difference = settled - applied[1].settled if applied and is_alike else 0
        sums = self.figures[scope, policy, version, calculator.currency]
        added = 1, is_tie, settled > unrounded, settled < unrounded, unrounded, settled, difference
        sums[:] = map(int.__add__, sums, added)
        return calculator, result


def _amounts_found_and_wanted(
    event: SettledEvent, calculator: Calculator, result: Result
) -> dict[str, tuple[object, object]]:
    unrounded = event.conversion and _trimmed(event.conversion.unrounded)
    return {
        "settled_amount": (event.settled_amount, written(result.settled, calculator.decimals)),
        "settled_minor_units": (event.settled_minor_units, calculator.minor_units(result.settled)),
        "drift": (_trimmed(event.drift), written(result.settled - result.unrounded)),
        "rates": (event.conversion and event.conversion.rates, calculator.rates or None),
        "unrounded": (unrounded, written(result.unrounded) if calculator.converts else None),
    }


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _shown(value: object) -> str:
    return shown(bytes(value).decode(errors="replace") if isinstance(value, Raw) else str(value))
