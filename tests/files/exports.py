"""Seeded CSV files of many shapes, with every kind of odd row among the ordinary ones."""

import csv
import io
import random
from decimal import Decimal
from typing import NamedTuple

_NAMES = ["", " ", " padded ", "word", "Total", "Closing balance", "Net total", "#N/A", "1.2E+15"]
_NAMES += ['="007"', "\ufeffa1", "é1", "caf\udce9 1", "x" * 255 + "1", "a\nb1", "t1", "total1"]
_AMOUNTS = ["", "0", "-0", "0.00", "-0.00", "007", "+5", " 5 ", "5.", ".5", "1e3", "n/a", "(4.00)"]
_AMOUNTS += [
    "$5.00",
    "5.00 EUR",
    "4 DR",
    "1 234",
    "12,34,567",
    "1" * 31,
    "1\n2",
    "\uff15",
    "amount",
]
_AMOUNTS += ["0." + "0" * 39 + "1", "1,234", "1.234", "1,2345,678"]
_FATAL_AMOUNTS = ["4 CR", "1,5", "1.5", "1.234,56", "1,234.56"]
_ODD_CELLS = {
    "id": _NAMES,
    "account": _NAMES,
    "note": [*_NAMES, 'say "hi", twice', "Subtotal", "Balance"],
    "amount": _AMOUNTS,
    "billed": _AMOUNTS,
    "currency": ["", "usd", " EUR ", "JPY", "HUF", "XXX", "XAU", "\u20ac", "\udc80", "Total"],
    "date": ["", "Total 2026", "2 Mar", " 2026-03-01 ", "2026-13-45", "1970-01-01", "17", "soon"],
    "policy": ["HALF_EVEN", "bankers", "nope", "carry_forward", "exact", "back", " cash "],
    "metadata": ["", "plain", "null", "[" * 70 + "]" * 70, '{"a": "é"}', "{", "\udce9"],
    "status": ["", "Paid", " paid ", "void", "pa\udce9d", '="paid"'],
    "kind": ["debit", "credit", "DR", "-", "other"],
    "refund_of": ["t1", "t2", " "],
    "refunded_charge": ["t1", " "],
}
_ODD_CELLS["metadata.shop"] = _ODD_CELLS["metadata.till"] = _NAMES
_POLICIES = '[policies.back]\nmode = "half_even"\nrefundable_days = 30\n'
_CONFIGS = [
    *[""] * 5,
    'default_policy = "carry_forward"\n',
    'default_policy = "back"\n',
    "strict = true\n",
    '[[rules]]\npolicy = "cash"\nwhen = { "metadata.shop" = "north" }\n',
    '[[rules]]\npolicy = "truncate"\nfrom = "2026-03-10"\n',
    '[input]\namount_format = "scaled"\namount_scale = 6\n',
    '[input]\namount_format = "minor_units"\n',
]


class Export(NamedTuple):
    content: bytes
    config: str
    options: dict


def export(seed, rows_max=400):
    chance = random.Random(seed)
    names = ["amount", *(name for name in ("id", "currency") if chance.random() < 0.75)]
    names += [name for name in ("account", "date", "note") if chance.random() < 0.5]
    rare = ("billed", "policy", "status", "kind", "refund_of", "refunded_charge")
    names += [name for name in rare if chance.random() < 0.2]
    names += chance.choice([[], [], ["metadata"], ["metadata.shop", "metadata.till"]])
    chance.shuffle(names)
    header = ["cents" if name == "amount" and seed % 17 == 0 else name for name in names]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=chance.choice(",,,;\t"),
        lineterminator=chance.choice(["\n", "\r\n"]),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerow(header)
    for cells in _rows(chance, names, chance.choice([8, rows_max, rows_max])):
        if cells is None:
            writer.writerow(header)
        elif isinstance(cells, str):
            text.write(cells)
        else:
            writer.writerow(cells)
    content = text.getvalue().encode(errors="surrogateescape")
    return Export(content, chance.choice(_CONFIGS) + _POLICIES, _options(chance, header))


def _options(chance, header):
    columns = {"amount": "cents", "charged": "billed", "time": chance.choice(["date", ""])}
    return {
        "columns": {field: name for field, name in columns.items() if name in header},
        "currency": "EUR" if "currency" not in header or chance.random() < 0.2 else None,
        "account": chance.choice([None, "shop"]),
        "id_prefix": chance.choice([None, "file"]),
        "only": {"status": ["paid"]} if "status" in header else {},
        "minor_units": chance.random() < 0.1,
        "decimal_mark": chance.choice([*[None] * 12, ".", ","]),
        "encoding": chance.choice([*[None] * 12, "utf-8", "cp1252"]),
        "is_published": chance.random() < 0.3,
    }


def _rows(chance, names, length):
    """Gives cells, or raw text, or None for the header again."""
    decimals, grouping = chance.choice([0, 2, 2, 3]), chance.choice(["", "", ","])
    marks = chance.choice([{}, {}, str.maketrans(".,", ",.")])
    lowest, highest = chance.choice([(-9, 9), (1000, 999_999), (-(10**7), 10**8)])
    currencies = chance.choice([["USD"], ["USD", "EUR"], ["USD", "JPY"]])
    kinds = chance.choice([[""], ["debit"], ["credit", ""], ["debit", "credit"], ["S", "card"]])
    oddness = chance.choice([0, 0.01, 0.05, 0.3])
    total = subtotal = Decimal(0)

    def written(figure):
        return format(figure, f"{grouping}f").translate(marks)

    for number in range(1, length + 1):
        figure = Decimal(chance.randint(lowest, highest)).scaleb(-decimals)
        row = {
            "id": f"t{number}",
            "account": f"a{number % 3}",
            "amount": written(figure),
            "billed": written(round(figure, min(decimals, 2))),
            "currency": chance.choice(currencies),
            "date": f"2026-03-{1 + number % 28:02}" + chance.choice(["", "T10:00:00Z"]),
            "note": chance.choice(["Tea, green", "Café", "Rent"]),
            "status": chance.choice(["paid", "paid", "open"]),
            "kind": chance.choice(kinds),
            "metadata": f'{{"shop":"north","n":{number}}}',
            "metadata.shop": chance.choice(["north", "süd", ""]),
            "metadata.till": chance.choice(["4", ""]),
        }
        is_sum = chance.random() < (0.3 if number == length else oddness / 3)
        if is_sum:
            row |= {"amount": written(chance.choice([total, subtotal, -total])), "status": "paid"}
            row |= {name: "" for name in ("id", "date", "note", "account") if chance.random() < 0.5}
            row |= chance.choice([{}, {}, {"note": "Total"}, {"note": "the total due"}])
            subtotal = Decimal(0)
        elif chance.random() < oddness:
            name = chance.choice(names)
            row[name] = chance.choice(_ODD_CELLS[name])
        if chance.random() < oddness / 100:
            row["amount"] = chance.choice(_FATAL_AMOUNTS)
        is_counted = "status" not in names or row["status"] == "paid"
        if is_counted and row["amount"] == written(figure):
            total, subtotal = total + figure, subtotal + figure
        cells = [row.get(name, "") for name in names]
        yield cells
        if chance.random() < oddness / 3:
            yield chance.choice([cells, cells[:-1], [*cells, ""], [*cells, "5"], "\n", None])
        if chance.random() < oddness / 100:
            yield '"never closed\n'
