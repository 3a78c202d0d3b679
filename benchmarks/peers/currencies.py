"""The currencies of the benchmark's traffic."""

DECIMALS = dict.fromkeys(("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "SEK", "INR"), 2) | {
    "JPY": 0,
    "KWD": 3,
}
