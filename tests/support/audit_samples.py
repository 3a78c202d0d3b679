"""Seeded whole invoices, splits with fees, and refunds of both. Some are rightly rejected."""

from decimal import Decimal

# Every charge has parties and a rate, for the compared policies. Its own may leave them unread.
POLICIES = """
strict = false
[policies]
each = { lines = "each", refundable_days = 9 }
total = { lines = "total", mode = "half_even", tax = "per_line", refundable_days = 9 }
gross = { lines = "total", tax_included = true, increment = "0.05", refundable_days = 9 }
coarse = { lines = "each", tax_increment = "1", tax_mode = "floor", refundable_days = 9 }
market = { lines = "each", mode = "ceiling", increment = "0.25", split = true, refundable_days = 9 }
export = { lines = "total", fx = true, increment = "0.05", split = true, refundable_days = 9 }
fees = { split = true, refundable_days = 9 }
pool = { split = true, carry = true, refundable_days = 9 }
own = { split = true, carry = "party", mode = "half_even", refundable_days = 9 }
payout = { split = true, fx = true, mode = "floor", refundable_days = 9 }
till = { increment = "0.05", via_minor_unit = true, carry = true, refundable_days = 9 }
strictly = { lines = "each", mode = "exact", split = true }
"""
INVOICING = ("each", "total", "gross", "coarse", "market", "export")
OTHERS = ("fees", "pool", "own", "payout", "till")
CONFIG = f"compare = {[*INVOICING, *OTHERS, 'strictly', 'half_even']}\n{POLICIES}"

_VAT = {"name": "VAT", "rate": "21"}
_TAXES = [
    [_VAT],
    [_VAT],
    [{"rate": "5.5", "category": "S"}],
    [_VAT, {"name": "IRPF", "rate": "15", "withheld": True}],
    [{"name": "GST", "rate": "5"}, {"name": "QST", "rate": "9.975", "compound": True}],
    [{"rate": "9"}, {"rate": "9"}],
    [],
]


def charge_and_refunds(chance, identifier, policy):
    common = {"account": "a", "currency": "EUR", "policy": policy}
    charge = common | {"id": identifier, "split": _parties(chance)}
    charge["fx"] = chance.choice(
        [{"pair": "EUR/JPY", "rate": "161.5"}, {"pair": "USD/EUR", "rate": "0.93"}]
    )
    if policy in INVOICING:
        charge |= _invoice(chance)
    else:
        charge["amount"] = chance.choice([_money(chance, 3)] * 5 + ["0.005", "-7.125"])
    refunds = [_refund(chance, charge) for _ in range(chance.randint(0, 4))]
    refunds += [{}] * chance.randint(0, 1)
    return [charge] + [
        common | {"id": f"{identifier}-{number}", "refund_of": identifier} | refund
        for number, refund in enumerate(refunds)
    ]


def _money(chance, decimals, most=40):
    return str(
        Decimal(chance.randint(1, most * 200) * 5).scaleb(-3).quantize(10 ** Decimal(-decimals))
    )


def _parties(chance):
    fee = chance.choice([{}, {"percent": "2.9", "fixed": "0.30"}, {"percent": "12.5"}])
    return [
        {"party": "processor"} | (fee or {"weight": "1"}),
        {"party": "seller", "weight": chance.choice(["1", "97"])},
        {"party": "platform", "weight": chance.choice(["0", "1", "3"])},
    ]


def _invoice(chance):
    if chance.random() < 0.15:  # equal parts of one tax, on lines that differ
        lines = [{"amount": amount, "taxes": [_VAT]} for amount in ("11.50", "10.50", "3.50")]
        return {"lines": [line | {"id": f"l{n}"} for n, line in enumerate(lines)]}
    if chance.random() < 0.2:
        rates = chance.choices(["0", "10", "19"], k=3)
        lines = [{"amount": _money(chance, 3), "tax_rate": rate} for rate in rates]
        return {"lines": [line | {"id": f"l{n}"} for n, line in enumerate(lines)]}
    invoice = {"lines": [_line(chance, number) for number in range(chance.randint(1, 4))]}
    for sort in ("allowances", "charges"):
        invoice[sort] = [
            _adjustment(chance) | chance.choice([{}, {"taxes": chance.choice(_TAXES)}])
            for _ in range(chance.randint(0, 2))
        ]
    return invoice | chance.choice([{}, {"prepaid": _money(chance, 2, 5)}])


def _line(chance, number):
    line = {"id": f"l{number}", "taxes": chance.choice(_TAXES)}
    line["quantity"] = chance.choice(["1", "3", "10", "2.5"] * 3 + ["-1"])
    line["unit_price"] = chance.choice([_money(chance, 3), "17.925"])
    line["base_quantity"] = chance.choice(["1", "1", "3", "7"])
    for sort in ("allowances", "charges"):
        line[sort] = [_adjustment(chance) for _ in range(chance.choice([0, 0, 1, 2]))]
    return line


def _adjustment(chance):
    amount, base = _money(chance, 3, 1), _money(chance, 2, 5)
    return chance.choice([{"amount": amount}, {"percent": "10"}, {"percent": "2.5", "base": base}])


def _refund(chance, charge):
    if "lines" in charge and chance.random() < 0.5:
        lines = chance.sample(charge["lines"], chance.randint(1, len(charge["lines"])))
        quantity = chance.choice(["-1", "-0.5"])
        return {"lines": [{"id": line["id"], "quantity": quantity} for line in lines]}
    if chance.random() < 0.2:
        return {"amount": "-1", "split": [{"party": "seller", "fixed": "1"}]}
    return {"amount": f"-{_money(chance, 3, chance.choice([1, 10]))}"}
