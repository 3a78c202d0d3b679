"""Conversion at the euro's fixed rates, by Council Regulation 1103/97, articles 4 and 5."""

from collections.abc import Sequence
from decimal import Decimal

from halfcent.money.amounts import EXACT, ONE, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all

EURO = "EUR"
INTERMEDIATE_DECIMALS_MIN = 3
STATED_DECIMALS = 18

RATES: dict[str, str] = {
    "ATS": "13.7603",
    "BEF": "40.3399",
    "BGN": "1.95583",
    "CYP": "0.585274",
    "DEM": "1.95583",
    "EEK": "15.6466",
    "ESP": "166.386",
    "FIM": "5.94573",
    "FRF": "6.55957",
    "GRD": "340.750",
    "HRK": "7.53450",
    "IEP": "0.787564",
    "ITL": "1936.27",
    "LTL": "3.45280",
    "LUF": "40.3399",
    "LVL": "0.702804",
    "MTL": "0.429300",
    "NLG": "2.20371",
    "PTE": "200.482",
    "SIT": "239.640",
    "SKK": "30.1260",
}
"""One euro in each national unit. A rate is never shortened or inverted."""

CONVERTIBLE = (EURO, *RATES)


class Conversion:
    """From one currency of the euro area to another.

    Between two national units, it goes by way of euros: 100 marks are 51.129, at 6.55957 francs.

    >>> Conversion("DEM", "FRF", intermediate_decimals=3).quotients([Decimal(100)])
    ([Decimal('335.38425453')], Decimal('1'))
    """

    def __init__(self, source: str, target: str, intermediate_decimals: int) -> None:
        self.rates = {code: RATES[code] for code in (source, target) if code != EURO}
        self._source_rate = Decimal(self.rates.get(source, 1))
        self._target_rate = Decimal(self.rates.get(target, 1))
        self._intermediate_unit = unit_at(intermediate_decimals)

    def quotients(self, amounts: Sequence[Decimal]) -> tuple[list[Decimal], Decimal]:
        """Give the values for the policy to round, as numerators over one divisor."""
        if len(self.rates) == 1:
            return self._times_target_rate(amounts), self._source_rate
        euros = round_all(
            amounts, self._intermediate_unit, Mode.HALF_AWAY_FROM_ZERO, self._source_rate
        )
        return self._times_target_rate(euros), ONE

    def unrounded(self, amounts: Sequence[Decimal]) -> list[Decimal]:
        """State the converted values before any rounding, so that drift covers every step."""
        numerators = self._times_target_rate(amounts)
        return round_all(numerators, unit_at(STATED_DECIMALS), Mode.HALF_EVEN, self._source_rate)

    def _times_target_rate(self, amounts: Sequence[Decimal]) -> list[Decimal]:
        return [EXACT.multiply(amount, self._target_rate) for amount in amounts]
