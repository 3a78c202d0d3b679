"""Seeded invoices as senders write them. Most are ordinary, or are so in all but one thing."""

import json
import random
import re
from copy import deepcopy
from decimal import Decimal

from tests.support.invoice_samples import amount, parties, whole_invoice

_POLICIES = """
[policies]
included = { lines = "each", tax_included = true }
cash_invoice = { lines = "total", tax = "per_line", increment = "0.05", mode = "half_odd" }
coarse_tax = { lines = "each", tax_increment = "0.05", tax_mode = "floor" }
unrounded = { lines = "each", tax_mode = "exact" }
credited = { lines = "each", refundable_days = 30 }
converted = { lines = "each", fx = true }
"""
_NAMES = [
    *("invoice", "invoice", "invoice_line_tax", "invoice_total", "included", "cash_invoice"),
    *("coarse_tax", "unrounded", "credited"),
]
_RENAMED = {"quantity": "qty", "unit_price": "price", "tax_rate": "vat"}
CONFIGS = {
    "standard": _POLICIES,
    "compared": 'default_policy = "invoice"\ndefault_currency = "EUR"\nstrict = true\n'
    f'compare = ["invoice_total", "included", "split", "half_even"]\n{_POLICIES}',
    "minor_units": f'[input]\namount_format = "minor_units"\ncharged = "charged"\n{_POLICIES}',
    "fractions": '[input]\ntax_rate_format = "fraction"\n'
    f'ignore = ["lines.weight", "lines.1.discount", "shipping", "prepaid"]\n{_POLICIES}',
    "nested": '[input]\nlines = "data.items"\namount = "data.amount"\ndiscount_percent = "off"\n'
    'line_discount_amount = "promo.value"\n'
    + "".join(f'line_{setting} = "{name}"\n' for setting, name in _RENAMED.items())
    + _POLICIES,
    "filtered": '[input]\nid_header = "id"\ntime = "at"\nonly = { type = "bill" }\n' + _POLICIES,
}

_MEMBERS = [
    *("id", "amount", "quantity", "unit_price", "tax_rate", "tax_category", "base_quantity"),
    *("allowances", "charges", "taxes", "prepaid", "lines", "policy", "split", "fx", "charged"),
    *("currency", "currency_code", "description", "sku", "type", "kind", "note", "tax_id", "a.id"),
    *("discount", "discount_code", "shipping", "weight", "taxable", "tax_included", "price_type"),
    *("has_more", "refund_of", "reFund_of", "op", "__op", "__deleted", "specversion", "payload"),
    *("off", "promo", "promo.value", "metadata", "source", "scale", "total", "x" * 300 + "_id"),
    *("customer", "object", "action", "Policy", "Tax_Category", "units", "nanos", "fee", "at"),
    *("rate", "percent", "fixed", "base", "withheld", "party", "pair", "database", "refund_all"),
]
# A string that begins with `=` is written as the JSON that follows.
_VALUES = [
    *(None, None, True, False, 0, 1, 2, -1, 101, 10**12, 10**40, "", "0", "1", "0.2", "20", "2.50"),
    *("=-0", "=-0.0", "=1.50", "=1e2", "=1E-50", "-0.00", "+1", " 1", "1.", "01", "1_0", "NaN"),
    *("9" * 16, "9" * 30, "0." + "1" * 14, "0." + "1" * 40, "\u0661", "AQ==", "1234", "x" * 256),
    *("EUR", "usd", "Tea", "10%", "refund", "gross", "net", "fixed", "u", "d", "true", "\ud800"),
    *([], {}, [1], {"value": "5.00"}, [{"amount": "1.00"}], [{"rate": 5}], '{"fee":"5.00"}'),
    *(r'="\u007b\"fee\":\"5.00\"\u007d"', " [1.5]", "[A] tea", {"scale": 2, "value": "AQ=="}),
]


def sent_invoices(config, seed, count):
    chance = random.Random(seed)
    for _ in range(count):
        event = {"id": f"i{chance.randrange(count * 10)}", "account": "a"}
        event["currency"] = chance.choice(["EUR", "EUR", "usd", "JPY", "KWD"])
        event["policy"] = chance.choice(_NAMES)
        lines = [_line(chance, config) for _ in range(chance.choice([1, 1, 2, 3, 6]))]
        event |= whole_invoice(chance) if chance.random() < 0.3 else {"lines": lines}
        if chance.random() < 0.3:
            event["amount"] = _net_of(lines)
        if chance.random() < 0.1:
            event["policy"] = chance.choice([None, None, "", "converted", "half_even", "split"])
        if chance.random() < 0.2:
            event = {name: event[name] for name in ("id", "currency")} | _payment(chance)
        if config == "filtered":
            event |= {"type": chance.choice(["bill"] * 9 + ["quote"]), "at": "2027-01-14"}
        event = json.loads(json.dumps(event))  # the samples share objects
        for _ in range(chance.choice([0, 0, 1, 1, 1, 2])):
            holder = chance.choice([event, *chance.choices(_objects_in(event), k=2)])
            name = chance.choice(chance.choice([list(holder) or _MEMBERS, _MEMBERS, _MEMBERS]))
            holder[name] = deepcopy(chance.choice(_VALUES))
        if config == "nested":
            for line in _objects_in(event.get("lines")):
                line |= {new: line.pop(old) for old, new in _RENAMED.items() if old in line}
            event["data"] = {"items": event.pop("lines", None), "amount": event.pop("amount", None)}
        text = json.dumps(event)
        yield re.sub(r'"=(?:[^"\\]|\\.)*"', lambda found: json.loads(found[0])[1:], text).encode()


def _payment(chance):
    return {"amount": amount(chance)} | chance.choice(
        [
            {},
            {"policy": "split", "split": parties(chance)},
            {"policy": "market_rate", "fx": {"pair": "EUR/USD", "rate": "1.08"}},
        ]
    )


def _objects_in(value):
    if not isinstance(value, dict | list):
        return []
    inner = value.values() if isinstance(value, dict) else value
    return [value] * isinstance(value, dict) + [o for item in inner for o in _objects_in(item)]


def _line(chance, config):
    price = str(chance.randrange(-99, 9999)) if config == "minor_units" else amount(chance)
    quantity = chance.choice([1, 3, 12, 0, -1, "0.45", "=2.5"])
    line = {"quantity": quantity, "unit_price": chance.choice([price, f"={price}"])}
    if chance.random() < 0.3:
        product = str(Decimal(price) * Decimal(str(quantity).lstrip("=")))
        line = chance.choice([{"amount": price}, line | {"amount": product}])
    rates = ["0.2", "0.20", "=0.055"] if config == "fractions" else [20, "20.0", "=5.5", 5]
    optional = {
        "id": chance.choice([7, "l1"]),
        "tax_category": "S",
        "sku": str(chance.randrange(10**6)),
        "description": chance.choice(["Tea", "12", "Th\u00e9, 1.50"]),
    }
    line |= {"tax_rate": chance.choice([*rates, *rates, 0, "0.0", None])}
    return line | {name: value for name, value in optional.items() if chance.random() < 0.4}


def _net_of(lines):
    def figure(line, name):
        return Decimal(str(line.get(name, 1)).lstrip("="))

    prices = (
        figure(n, "amount") if "amount" in n else figure(n, "quantity") * figure(n, "unit_price")
        for n in lines
    )
    return str(sum(round(price, 2) for price in prices))
