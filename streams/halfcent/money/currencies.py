"""Currency facts: minor units and cash steps."""

from decimal import Decimal

import iso4217

from halfcent.money.euro import RATES
from halfcent.money.modes import Mode

# ISO 4217 no longer lists the currencies that the euro replaced. These follow common practice.
_WITHDRAWN_WITHOUT_DECIMALS = {"BEF", "ESP", "GRD", "ITL", "LUF", "PTE"}

DECIMALS: dict[str, int | None] = {
    **{code: 0 if code in _WITHDRAWN_WITHOUT_DECIMALS else 2 for code in RATES},
    **{currency.code: currency.exponent for currency in iso4217.Currency},
}
"""The decimals of each currency's minor unit, or None where it has none (gold, for one)."""

CASH: dict[str, tuple[Decimal, Mode]] = {
    "AUD": (Decimal("0.05"), Mode.HALF_AWAY_FROM_ZERO),
    "CAD": (Decimal("0.05"), Mode.HALF_AWAY_FROM_ZERO),
    "CHF": (Decimal("0.05"), Mode.HALF_AWAY_FROM_ZERO),
    "CZK": (Decimal("1"), Mode.HALF_AWAY_FROM_ZERO),
    "DKK": (Decimal("0.5"), Mode.HALF_AWAY_FROM_ZERO),
    "HUF": (Decimal("5"), Mode.HALF_AWAY_FROM_ZERO),
    "NOK": (Decimal("1"), Mode.HALF_AWAY_FROM_ZERO),
    "NZD": (Decimal("0.1"), Mode.HALF_TOWARD_ZERO),
    "SEK": (Decimal("1"), Mode.HALF_AWAY_FROM_ZERO),
    "USD": (Decimal("0.05"), Mode.HALF_AWAY_FROM_ZERO),
}
"""The smallest cash step of each currency that has one, and its rule for ties."""
