"""Published figures, and faults that other money software has shipped."""

CONFIG = """
[policies.to_dem]
convert_to = "DEM"
[policies.to_frf]
convert_to = "FRF"
[policies.to_frf_4]
convert_to = "FRF"
intermediate_decimals = 4
[policies.cut_to_nickel]
mode = "truncate"
increment = "0.05"
[policies.cash_in_two_steps]
increment = "cash"
via_minor_unit = true
[policies.irs_line]
increment = "1"
carry = true
"""

# The amount as it is written in JSON, its currency, the policy, and the settled amount.
FIGURES = [
    ('"3.555"', "USD", "half_away_from_zero", "3.56"),
    ('"3.555"', "USD", "half_even", "3.56"),
    ('"3.545"', "USD", "half_away_from_zero", "3.55"),
    ('"3.545"', "USD", "half_even", "3.54"),
    ('"1.264"', "EUR", "eu_euro", "1.26"),
    ('"1.265"', "EUR", "eu_euro", "1.27"),
    ('"-1.265"', "EUR", "eu_euro", "-1.27"),
    ("500", "SIT", "eu_euro", "2.09"),
    ("100", "FRF", "eu_euro", "15.24"),
    ("1000000", "DEM", "eu_euro", "511291.88"),
    ("500", "EUR", "to_dem", "977.92"),
    ("100", "DEM", "to_frf", "335.38"),
    ("100", "DEM", "to_frf_4", "335.39"),
    ('"1.39"', "USD", "irs_whole_dollar", "1.00"),
    ('"2.50"', "USD", "irs_whole_dollar", "3.00"),
    *[('"1.025"', code, "cash", "1.05") for code in ("AUD", "CAD", "CHF", "USD")],
    ('"1.05"', "NZD", "cash", "1.00"),
    ('"1.25"', "DKK", "cash", "1.50"),
    *[('"2.50"', code, "cash", "3.00") for code in ("CZK", "NOK", "SEK")],
    ('"12.50"', "HUF", "cash", "15.00"),
    ('"1.025"', "GBP", "cash", "1.03"),
    *[('"1.5"', code, "half_even", "1.50") for code in ("HUF", "IDR", "COP", "MGA")],
    *[('"1.5"', code, "half_even", "2") for code in ("JPY", "ISK", "CLP", "ITL")],
    *[('"1.5"', code, "half_even", "1.500") for code in ("KWD", "BHD")],
    *[('"1.5"', code, "half_even", "1.5000") for code in ("CLF", "UYW")],
    ('"-0.001"', "USD", "half_away_from_zero", "0.00"),
    ('"-25.125"', "USD", "half_away_from_zero", "-25.13"),
    ('"-1.98"', "USD", "cut_to_nickel", "-1.95"),
    ('"123.7456"', "CHF", "cash", "123.75"),
    ('"0.499"', "NOK", "cash", "0.00"),
    ('"0.499"', "NOK", "cash_in_two_steps", "1.00"),
    ("1.005", "USD", "half_away_from_zero", "1.01"),
    ("10.075", "USD", "half_away_from_zero", "10.08"),
    ("8.20", "USD", "truncate", "8.20"),
    ("1e26", "USD", "half_even", "1" + "0" * 26 + ".00"),
    ("1E+1", "USD", "half_even", "10.00"),
    ('"1E-7"', "USD", "half_even", "0.00"),
    ('"8.20"', "USD", "exact", "8.20"),
    # One line of a tax form: three amounts settle to 4 in all, not 3.
    ('"1.39"', "USD", "irs_line", "1.00"),
    ('"1.39"', "USD", "irs_line", "2.00"),
    ('"1.39"', "USD", "irs_line", "1.00"),
]

RECORDS = [
    f'{{"id":{number},"account":"a","amount":{amount},"currency":"{code}","policy":"{policy}"}}'.encode()
    for number, (amount, code, policy, _) in enumerate(FIGURES)
]
SETTLED = [settled for *_, settled in FIGURES]
