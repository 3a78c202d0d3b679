"""Transactions for tests."""

import json
from itertools import count

from kafka.partitioner import murmur2


def transaction(id="tx", amount="3.545", currency="USD", **more):
    return {"id": id, "amount": amount, "currency": currency, **more}


def encoded(value):
    return json.dumps(value).encode() if isinstance(value, dict) else value


def account_at(home, partitions, prefix="acct"):
    """Name an account that has that home partition."""
    names = (f"{prefix}-{number}" for number in count())
    return next(n for n in names if (murmur2(n.encode()) & 0x7FFFFFFF) % partitions == home)


def half_cent_series(**more):
    return [transaction(f"s{n}", f"{n}.045", **more) for n in range(10_000)]


def totals(report, scope="compared"):
    return {row["policy"]: row["settled_total"] for row in report[scope]}


def mixed(chance, identifier, accounts=50):
    currency, policy = chance.choice(
        [
            ("USD", None),
            ("USD", None),
            ("USD", "half_even"),
            ("USD", "carry_forward"),
            ("USD", "irs_whole_dollar"),
            ("JPY", "half_odd"),
            ("KWD", "carry_forward"),
            ("CHF", "cash"),
            ("DEM", "eu_euro"),
            ("EUR", "eu_euro"),
        ]
    )
    fraction = f"{chance.randrange(100):02d}" + chance.choice(["", "5", "5", "49", "0001"])
    made = transaction(identifier, f"{chance.randrange(-200, 2000)}.{fraction}", currency)
    if policy:
        made["policy"] = policy
    if policy == "carry_forward" or chance.random() < 0.9:
        made["account"] = f"acct-{chance.randrange(accounts)}"
    return made


# Each with the code that it must be rejected under.
BAD_RECORDS = [
    (None, "empty_record"),
    (b"", "empty_record"),
    (b"null", "empty_record"),
    (b"not json", "malformed_record"),
    (b"[1]", "malformed_record"),
    (b'{"id": "a", "amount": "1", "currency": "USD"} x', "malformed_record"),
    (b'{"id": "\xff", "amount": "1", "currency": "USD"}', "malformed_record"),
    (b'{"id": "a", "amount": "1", "currency": "USD", "metadata": "\xff"}', "malformed_record"),
    (b'{"id": "\\ud800", "amount": "1", "currency": "USD"}', "malformed_record"),
    (b"\0\0\0\0\x07\x02a", "malformed_record"),
    (transaction(metadata="x" * 300_000), "too_large"),
    ({"amount": "1", "currency": "USD"}, "missing_field"),
    (transaction(amount=None), "missing_field"),
    (transaction(currency=None), "missing_field"),
    (transaction(policy="carry_forward"), "missing_field"),
    (transaction(id=""), "invalid_field"),
    (transaction(id="x" * 256), "invalid_field"),
    (transaction(id=1.5), "invalid_field"),
    (transaction(account=True), "invalid_field"),
    (transaction(currency=840), "invalid_field"),
    (transaction(metadata=json.loads("[" * 65 + "]" * 65)), "invalid_field"),
    (
        b'{"id":"a","amount":"1","currency":"USD","metadata":'
        + b"[" * 99_999
        + b"]" * 99_999
        + b"}",
        "invalid_field",
    ),
    (transaction(amount="NaN"), "invalid_amount"),
    (transaction(amount=float("nan")), "invalid_amount"),
    (transaction(amount="1,234.56"), "invalid_amount"),
    (transaction(amount="1_000"), "invalid_amount"),
    (transaction(amount="\u0661\u0662"), "invalid_amount"),
    (transaction(amount=True), "invalid_amount"),
    (b'{"id": "a", "amount": 1e999999999, "currency": "USD"}', "amount_out_of_range"),
    (b'{"id": "a", "amount": ' + b"9" * 9000 + b', "currency": "USD"}', "amount_out_of_range"),
    (transaction(amount="1e30"), "amount_out_of_range"),
    (transaction(amount="1e-41"), "amount_out_of_range"),
    (transaction(currency="DOGE"), "unknown_currency"),
    (transaction(currency="U\u017fD"), "unknown_currency"),
    (transaction(currency="XAU"), "no_minor_unit"),
    (transaction(policy="half_up"), "unknown_policy"),
    (transaction(policy=""), "unknown_policy"),
    (transaction(policy="eu_euro"), "not_convertible"),
    (transaction(policy="exact"), "inexact_amount"),
]
