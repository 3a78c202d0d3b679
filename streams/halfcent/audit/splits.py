"""Splits, in the audit's own arithmetic."""

from collections.abc import Sequence

from halfcent.audit.arithmetic import Calculator, apportion, units, written
from halfcent.audit.carries import RunningTotals
from halfcent.money.amounts import plain
from halfcent.records.event import PartDetail
from halfcent.records.extras import Party


def unit_of(calculator: Calculator) -> int:
    """An invoice is in minor units, which a finer increment need not divide."""
    if not calculator.policy.lines:
        return calculator.step
    minor = calculator.minor_unit()
    return minor if calculator.step < minor and minor % calculator.step else calculator.step


def shares_of(total: int, weights: Sequence[int], unit: int) -> list[int]:
    counts = apportion([total // unit * weight for weight in weights], sum(weights), total // unit)
    return [count * unit for count in counts]


def divide_plainly(
    calculator: Calculator, total: int, parties: Sequence[Party]
) -> list[PartDetail]:
    weights = [units(plain(party.weight)) for party in parties]
    return _details(calculator, parties, shares_of(total, weights, unit_of(calculator)))


def divide_carried(
    calculator: Calculator,
    total: int,
    parties: Sequence[Party],
    paid: Sequence[int],
    remainders: tuple[RunningTotals, Sequence[str]] | None,
    is_known: bool,
) -> list[PartDetail]:
    """The remainders move by what was `paid`, so that one wrong event does not condemn the next.

    Where they are not known, any parts will do that lie beside the shares and add up.
    """
    weights, unit = [units(plain(party.weight)) for party in parties], unit_of(calculator)
    shares = shares_of(total, weights, 1)
    owed = [unit * (amount > share) for amount, share in zip(paid, shares, strict=True)]
    if remainders:
        totals, names = remainders
        # Not by `total`, which is only a guess while the account's running total is being found.
        earned = shares if sum(paid) == total else shares_of(sum(paid), weights, 1)
        steps = (share - amount for share, amount in zip(earned, paid, strict=True))
        before = list(map(totals.advance, names, steps))
        owed = before if is_known else owed
    counts = apportion(shares, unit, total // unit, owed)
    return _details(calculator, parties, [count * unit for count in counts])


def faults_without_weights(calculator: Calculator, total: int, paid: Sequence[int]) -> list[str]:
    is_whole = not any(amount % unit_of(calculator) for amount in paid)
    return (
        [] if is_whole and sum(paid) == total else ["split does not add up to the settled amount"]
    )


def _details(
    calculator: Calculator, parties: Sequence[Party], parts: Sequence[int]
) -> list[PartDetail]:
    pairs = zip(parties, parts, strict=True)
    return [PartDetail(party.party, written(part, calculator.decimals)) for party, part in pairs]
