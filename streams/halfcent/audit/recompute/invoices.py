"""Invoices, in the audit's own arithmetic."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

from halfcent.audit.recompute.arithmetic import (
    Calculator,
    NotApplicableError,
    Result,
    apportion,
    divide,
    units,
    written,
)
from halfcent.audit.recompute.case import Case, Recompute, Worked
from halfcent.policies.kinds.invoice.fields import LINES
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Line
from halfcent.records.event import InvoiceDetail, LineDetail, TaxDetail

_ONE = units("1")


def recompute_invoice(kind: Invoicing, inner: Recompute, case: Case) -> Worked:
    if lines := LINES.of(case.cause):
        result, detail = _from_lines(kind, case.calculator, lines)
    elif case.event and (stated := case.event.invoice):
        result, faults = _without_lines(kind, case.calculator, units(case.cause.amount), stated)
        case.faults, detail = case.faults + faults, stated
    else:
        raise NotApplicableError
    return Worked(result, {"invoice": detail})


def _from_lines(
    policy: Invoicing, calculator: Calculator, lines: Sequence[Line]
) -> tuple[Result, InvoiceDetail]:
    minor, mode = calculator.minor_unit(), calculator.policy.rounding.mode or "half_away_from_zero"
    # From here on, amounts are counted in minor units.
    exact = [_exact(line) * _ONE / minor for line in lines]
    rounded, is_tie = _round(exact, mode, policy.lines == "each")
    groups: dict[tuple[str | None, Fraction], list[int]] = {}
    for number, line in enumerate(lines):
        groups.setdefault((line.tax_category, Fraction(line.tax_rate)), []).append(number)
    taxes, total = dict[int, int](), Fraction(0)
    for (_, rate), members in groups.items():
        share = rate / (100 + rate if policy.tax_included else 100)
        parts = [rounded[number] * share for number in members]
        own, has_tie = _round(parts, policy.tax_mode or mode, policy.tax == "per_line")
        taxes |= dict(zip(members, own, strict=True))
        total += sum(exact[number] for number in members) * (
            1 if policy.tax_included else 1 + share
        )
        is_tie |= has_tie
    nets = {n: amount - taxes[n] * policy.tax_included for n, amount in enumerate(rounded)}
    gross = (sum(nets.values()) + sum(taxes.values())) * minor
    settled, is_tie = _last_step(calculator, gross, is_tie)

    def text(amounts: dict[int, int], numbers: Sequence[int]) -> str:
        return written(
            sum(amounts[number] for number in numbers) * minor, calculator.minor_decimals
        )

    detail = InvoiceDetail(
        [LineDetail(line.id, text(nets, [n]), text(taxes, [n])) for n, line in enumerate(lines)],
        [
            TaxDetail(category, written(int(rate * _ONE)), text(nets, own), text(taxes, own))
            for (category, rate), own in groups.items()
        ],
        text(nets, list(nets)),
        text(taxes, list(taxes)),
        written(settled - gross, calculator.decimals),
    )
    return Result(int(total * minor), settled, is_tie), detail


def _without_lines(
    policy: Invoicing, calculator: Calculator, amount: int, detail: InvoiceDetail
) -> tuple[Result, list[str]]:
    """Check what an invoice says of itself. Raises ValueError for an amount that is none."""
    faults = []
    for name in ("net", "tax"):
        stated = units(getattr(detail, name))
        for part, entries in (("lines", detail.lines), ("taxes", detail.taxes)):
            if sum(units(getattr(entry, name)) for entry in entries) != stated:
                faults.append(f"invoice.{part} do not add up to its {name}")
    minor = calculator.minor_unit()
    for number, entry in enumerate(detail.taxes if policy.tax == "per_rate" else ()):
        rate, tax = Fraction(units(entry.rate), _ONE), units(entry.tax)
        taxed = Fraction(units(entry.net) + tax * policy.tax_included, minor)
        share = taxed * rate / (100 + abs(rate) * policy.tax_included)
        mode = policy.tax_mode or calculator.policy.rounding.mode or "half_away_from_zero"
        if _round([share], mode, True)[0][0] * minor != tax:
            faults.append(f"invoice.taxes.{number}.tax is not its rate of its net")
    gross = units(detail.net) + units(detail.tax)
    settled, is_tie = _last_step(calculator, gross, False)
    if units(detail.rounding_amount) != settled - gross:
        faults.append("invoice.rounding_amount is not the step from its net and tax")
    return Result(amount, settled, is_tie), faults


def _last_step(calculator: Calculator, gross: int, is_tie: bool) -> tuple[int, bool]:
    if calculator.step <= calculator.minor_unit():
        return gross, is_tie
    steps, is_tie = divide(gross, calculator.step, calculator.mode)
    return steps * calculator.step, is_tie


def _exact(line: Line) -> Fraction:
    if line.amount is not None:
        return Fraction(line.amount)
    return Fraction(line.quantity or 0) * Fraction(line.unit_price or 0)


def _round(parts: Sequence[Fraction], mode: str, is_one_by_one: bool) -> tuple[list[int], bool]:
    denominator = lcm(*(part.denominator for part in parts))
    numerators = [int(part * denominator) for part in parts]
    if is_one_by_one:
        results = [divide(numerator, denominator, mode) for numerator in numerators]
        return [whole for whole, _ in results], any(is_tie for _, is_tie in results)
    total, is_tie = divide(sum(numerators), denominator, mode)
    return apportion(numerators, denominator, total), is_tie
