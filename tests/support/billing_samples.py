"""Seeded invoices, splits and conversions, and their repeats and conflicts."""

import json

from tests.support.model import BUILT_IN, Definition, fields_of

POLICIES = {
    "till": Definition(None, "cash", lines="total", tax="per_rate", tax_included=True),
    "marketplace": Definition(
        "half_even", lines="each", tax="per_line", tax_mode="floor", split=True
    ),
    "royalties": Definition(carry=True, split=True),
    "coin_pool": Definition("half_even", "cash", carry=True, split=True),
    "payout": Definition("half_even", split=True, fx=True),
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
_TAXES = [
    {},
    {"tax_rate": "5.5"},
    {"tax_rate": "10"},
    {"tax_rate": "10.0"},
    {"tax_rate": "10", "tax_category": "S"},
]
_PARTIES = ["seller", "platform", "courier", 'the "fund" / é']
_NUMBERS = {"lines": ("amount", "quantity"), "split": ("weight",)}


def policies_toml(policies=POLICIES):
    tables = []
    for name, definition in policies.items():
        tables.append(f"[policies.{name}]")
        for key, value in definition._asdict().items():
            if value:
                tables.append(f"{key} = {json.dumps(value)}")
    return "\n".join(tables)


def billed(chance, identifier, accounts):
    """Some have fields that their policy does not read, which a compared one may."""
    policy, currency = chance.choice(NAMES), chance.choice(_CURRENCIES)
    made = {"id": identifier, "currency": currency, "policy": policy}
    made["account"] = f"acct-{chance.randrange(accounts)}"
    fields = [*_READ[policy], *[chance.choice(["lines", "split", "fx"])] * (chance.random() < 0.2)]
    if "lines" not in _READ[policy] or chance.random() < 0.3:
        made["amount"] = _amount(chance)
    if "lines" in fields:
        taxes = chance.choices(_TAXES, k=2)
        made["lines"] = [
            _line(chance, n) | chance.choice(taxes) for n in range(chance.randint(1, 4))
        ]
    if "split" in fields:
        parties = chance.sample(_PARTIES, chance.randint(1, 4))
        weights = [chance.choice(["1", "97.1"]), *chance.choices(["0", "1", "1", "2.9", "3"], k=3)]
        made["split"] = [{"party": p, "weight": w} for p, w in zip(parties, weights, strict=False)]
    if "fx" in fields:
        rate = chance.choice(
            ["2", "0.5", "1.0837", f"{chance.randint(1, 160)}.{chance.randrange(999)}"]
        )
        made["fx"] = {"pair": chance.choice(_PAIRS[currency]), "rate": rate}
    return made


def extra_fields(transaction):
    return [field for field in ("lines", "split", "fx") if field in transaction]


def fields_read(transaction):
    return _READ.get(transaction.get("policy"), [])


def with_digit(transaction, field, digit):
    """Add a decimal to a number in the field. A zero leaves it the same transaction."""

    def longer(item, names):
        name = next(name for name in names if name in item)
        return item | {name: item[name] + "." * ("." not in item[name]) + digit}

    if field == "fx":
        return transaction | {"fx": longer(transaction["fx"], ["rate"])}
    *others, last = transaction[field]
    return transaction | {field: [*others, longer(last, _NUMBERS[field])]}


def _amount(chance):
    beyond = chance.choice(["", "", "5", "49"])
    return f"{chance.randrange(-20, 100)}.{chance.randrange(100):02}{beyond}"


def _line(chance, position):
    if chance.random() < 0.5:
        return {"id": f"l{position}", "amount": _amount(chance)}
    return {
        "quantity": chance.choice(["1", "3", "0.5", "0.45", "-1"]),
        "unit_price": _amount(chance),
    }
