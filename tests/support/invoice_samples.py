"""Seeded invoices and parties. Some figures recur, so that ties and equal claims are common."""

from tests.support.model_invoices import row_amounts
from tests.support.model_rounding import written

_VAT = {"name": "VAT", "rate": "21"}
_RATES = [
    {},
    {"tax_rate": "5.5"},
    {"tax_rate": "10"},
    {"tax_rate": "10.0"},
    {"tax_rate": "10", "tax_category": "S"},
]
_LISTS = [
    {"taxes": [_VAT]},
    {"taxes": [_VAT, {"name": "IRPF", "rate": "15", "withheld": True}]},
    {"taxes": [_VAT, {"name": "city", "rate": "2.5"}]},
    {"taxes": [{"name": "CGST", "rate": "9"}, {"name": "SGST", "rate": "9"}]},
    {"taxes": [{"rate": "10"}, {"name": "QST", "rate": "8.5", "compound": True}]},
    {"taxes": [{"name": "sales", "amount": "0.04"}]},
    {"taxes": [_VAT, {"name": "duty", "amount": "0.01"}]},
    {"tax_rate": "25", "tax_included": True},
    {"tax_rate": "25", "tax_included": False},
]
_PARTIES = ["seller", "platform", "courier", 'the "fund" / é']
_FEES = [{"percent": "2.9", "fixed": "0.30"}, {"percent": "12.5"}, {"fixed": "0.05"}]


def amount(chance, negative_share=0.15):
    sign = "-" * (chance.random() < negative_share)
    if chance.random() < 0.3:
        return sign + chance.choice(["0.05", "0.505", "2.50", "17.925"])
    beyond = chance.choice(["1", "1", "5", "49", "", "", ""])
    return f"{sign}{chance.randrange(1, 100)}.{chance.randrange(100):02}{beyond}"


def plain_lines(chance):
    taxes = chance.choices(_RATES, k=2)
    return [_line(chance, n, 0.15) | chance.choice(taxes) for n in range(chance.randint(1, 4))]


def whole_invoice(chance):
    """A few cannot be worked out, such as for an allowance among lines that differ in sign."""
    taxes, negative_share = chance.choices(_RATES + _LISTS, k=2), chance.choice([0, 0, 0.3])
    lines = []
    for position in range(chance.randint(1, 4)):
        line = _line(chance, position, negative_share)
        if lines and chance.random() < 0.3:
            line = {key: value for key, value in lines[0].items() if "tax" not in key}
        elif "unit_price" in line:
            line |= _adjustments(chance, [{}])
            if chance.random() < 0.3:
                line["base_quantity"] = chance.choice(["3", "30", "0.7"])
            if chance.random() < 0.2:
                line["amount"] = _as_a_sender_rounds(chance, line)
        lines.append(line | {"id": f"l{position}"} | chance.choice(taxes))
    invoice = {"lines": lines} | _adjustments(chance, [{}, {"taxes": []}, _RATES[1], *taxes])
    if "charges" in invoice:
        invoice["charges"][0]["id"] = "shipping"
    if chance.random() < 0.2:
        invoice["prepaid"] = chance.choice(["20", "3", "0.04"])
    return invoice


def credited_lines(chance, invoice):
    credited, lines = [], invoice["lines"] + invoice.get("charges", [])[:1]
    for line in chance.sample(lines, chance.choice([1, chance.randint(1, len(lines))])):
        name = chance.choice(["quantity", "quantity", "amount"])
        whole = line.get(name, "1")
        size = chance.choice([whole.lstrip("-"), "1", "0.25", "0.05"])
        credited.append({"id": line.get("id", "-"), name: size if "-" in whole else f"-{size}"})
    return credited


def parties(chance, fee_share=0.3):
    names = chance.sample(_PARTIES, chance.randint(1, 4))
    weights = [chance.choice(["1", "97.1"]), *chance.choices(["0", "1", "1", "2.9", "3"], k=3)]
    made = [{"party": name, "weight": w} for name, w in zip(names, weights, strict=False)]
    if chance.random() < fee_share:
        made[-1] |= chance.choice(_FEES)
        if chance.random() < 0.5:
            made.insert(0, {"party": "processor"} | chance.choice(_FEES))
    return made


def _as_a_sender_rounds(chance, line):
    """A few are too far off."""
    cents = int(row_amounts({"lines": [line]}, 100)[0]) + chance.choice([0, 0, 1, -1, 4])
    return written(cents, 2)


def _line(chance, position, negative_share):
    if chance.random() < 0.4:
        return {"id": f"l{position}", "amount": amount(chance, negative_share)}
    is_return = chance.random() < negative_share / 2
    return {
        "quantity": "-1" if is_return else chance.choice(["1", "3", "10", "0.5", "0.45"]),
        "unit_price": amount(chance, negative_share),
    }


def _adjustments(chance, taxes):
    sizes = [
        {"percent": "10"},
        {"percent": "33.3"},
        {"percent": "100"},
        {"percent": "5", "base": "10.10"},
        {"amount": "0.01"},
        {"amount": "0.125"},
        {"amount": "4.90"},
    ]
    stacked = [{"percent": "10", "compound": True}, {"amount": "30", "capped": True}]
    return {
        name: [chance.choice(own) | chance.choice(taxes) for _ in range(chance.randint(1, 2))]
        for name, own in (("allowances", sizes + stacked), ("charges", sizes))
        if chance.random() < 0.35
    }
