"""Seeded invoices, splits and conversions, and their repeats and conflicts."""

import json

from tests.support import invoice_samples as samples
from tests.support.model import BUILT_IN, Definition, Model, fields_of
from tests.support.model_rounding import number

POLICIES = {
    "till": Definition(None, "cash", lines="total", tax="per_rate", tax_included=True),
    "marketplace": Definition(
        "half_even", lines="each", tax="per_line", tax_mode="floor", split=True
    ),
    "royalties": Definition(carry=True, split=True),
    "coin_pool": Definition("half_even", "cash", carry=True, split=True),
    "payout": Definition("half_even", split=True, fx=True),
    "export": Definition("half_odd", "cash", lines="total", tax="per_line", fx=True, split=True),
    "whole_tax": Definition("truncate", "1", lines="each", tax="per_rate", tax_increment="1"),
    "shares": Definition("floor", carry="party", split=True),
}
"""The combinations that are not built in."""

_READ = {name: fields_of(d) for name, d in (BUILT_IN | POLICIES).items() if fields_of(d)}
NAMES = tuple(_READ)
_PAIRS = {
    "USD": ["EUR/USD", "USD/JPY"],
    "CHF": ["EUR/CHF", "CHF/USD"],
    "JPY": ["USD/JPY"],
    "KWD": ["KWD/USD"],
}
_CURRENCIES = ["USD", *_PAIRS]
_NUMBERS = {"lines": ("amount", "quantity"), "split": ("weight", "fixed")}


def policies_toml(policies=POLICIES):
    tables = []
    for name, definition in policies.items():
        tables.append(f"[policies.{name}]")
        for key, value in definition._asdict().items():
            if value:
                tables.append(f"{key} = {json.dumps(value)}")
    return "\n".join(tables)


def billed(chance, identifier, accounts):
    """Some have fields that their policy does not read, which a compared one may.

    Those and some others are in doubt, and a few cannot be worked out.
    """
    policy, currency = chance.choice(NAMES), chance.choice(_CURRENCIES)
    made = {"id": identifier, "currency": currency, "policy": policy}
    made["account"] = f"acct-{chance.randrange(accounts)}"
    fields = [*_READ[policy], *[chance.choice(["lines", "split", "fx"])] * (chance.random() < 0.2)]
    if "lines" not in _READ[policy] or chance.random() < 0.1:
        made["amount"] = samples.amount(chance)
    if "lines" in fields:
        is_whole = chance.random() < 0.6
        made |= (
            samples.whole_invoice(chance) if is_whole else {"lines": samples.plain_lines(chance)}
        )
    if "split" in fields:
        made["split"] = samples.parties(chance)
    if "fx" in fields:
        rate = chance.choice(
            ["2", "0.5", "1.0837", f"{chance.randint(1, 160)}.{chance.randrange(999)}"]
        )
        made["fx"] = {"pair": chance.choice(_PAIRS[currency]), "rate": rate}
    while chance.random() < 0.15:
        _add_an_oddity(chance, made)
    return made


def extra_fields(transaction):
    return [field for field in ("lines", "split", "fx") if field in transaction]


def fields_read(transaction):
    return _READ.get(transaction.get("policy"), [])


def totals_of(invoice):
    """Give the `amount` and the `charged` that confirm an invoice, if it can be worked out."""
    model = Model()
    model.configure((), policies=POLICIES, strict=False)
    if model.refusal(invoice):
        return None
    booking = model.book(invoice)
    detail = booking.details["invoice"]
    total = sum(number(detail[name]) for name in ("net", "tax", "rounding_amount"))
    return {"amount": total, "charged": booking.settled}


def with_digit(transaction, field, digit):
    """Add a decimal to a number in the field. A zero leaves it the same transaction."""

    def longer(item, names):
        name = next(name for name in names if name in item)
        return item | {name: item[name] + "." * ("." not in item[name]) + digit}

    if field == "fx":
        return transaction | {"fx": longer(transaction["fx"], ["rate"])}
    *others, last = transaction[field]
    return transaction | {field: [*others, longer(last, _NUMBERS[field])]}


def _add_an_oddity(chance, made):
    line, party = (chance.choice(made.get(field, [{}])) for field in ("lines", "split"))
    holder, fields = chance.choice(
        [
            (made, {"shipping": "4.90"}),
            (made, {"refundOf": "tx-0"}),
            (line, {"deposit": "0.25", "description": "a crate"}),
            (line, {"deposit": "0"}),
            (line, {"discount": "10"}),
            ({} if "taxes" in line else line, {"tax_rate": "0.19"}),
            (party, {"bonus": "1.5"}),
        ]
    )
    holder |= fields
