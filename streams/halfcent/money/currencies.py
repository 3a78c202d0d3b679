"""Currency facts: minor units and cash steps."""

from decimal import Decimal

import iso4217

from halfcent.money.euro import RATES
from halfcent.money.modes import Mode

# ISO 4217 no longer lists the currencies that the euro replaced. These follow common practice.
_WITHDRAWN_WITHOUT_DECIMALS = {"BEF", "ESP", "GRD", "ITL", "LUF", "PTE"}

# ISO 4217 as of 2026-01-01. A code that a later list withdraws must still settle, for its refunds.
_RELEASED_CODES = {
    None: "XAG XAU XBA XBB XBC XBD XDR XPD XPT XSU XTS XUA XXX",
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    2: (
        "AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BMD BND BOB BOV BRL BSD BTN BWP BYN BZD "
        "CAD CDF CHE CHF CHW CNY COP COU CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP "
        "GEL GHS GIP GMD GTQ GYD HKD HNL HTG HUF IDR ILS INR IRR JMD KES KGS KHR KPW KYD KZT LAK "
        "LBP LKR LRD LSL MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO "
        "NOK NPR NZD PAB PEN PGK PHP PKR PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS "
        "SRD SSP STN SVC SYP SZL THB TJS TMT TOP TRY TTD TWD TZS UAH USD USN UYU UZS VED VES WST "
        "XAD XCD XCG YER ZAR ZMW ZWG "
    ),
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}

RELEASED_DECIMALS: dict[str, int | None] = {
    **{code: 0 if code in _WITHDRAWN_WITHOUT_DECIMALS else 2 for code in RATES},
    **{code: decimals for decimals, codes in _RELEASED_CODES.items() for code in codes.split()},
}

DECIMALS: dict[str, int | None] = RELEASED_DECIMALS | {
    currency.code: currency.exponent for currency in iso4217.Currency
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


def currency_code(text: str) -> str:
    # Outside ASCII, upper() would turn other letters into those of a real code.
    return text.strip().upper() if text.isascii() else text
