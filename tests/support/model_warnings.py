"""The model's doubts, from docs/warnings.md, for the fields that the samples send."""

from fractions import Fraction

from tests.support.model_billing import READ
from tests.support.model_invoices import ALLOWANCE, CHARGE, LINE, row_amounts
from tests.support.model_rounding import number

UNREAD, DOUBTFUL = "unread_field", "doubtful_field"


def kinds_of(transaction, fields, bill=None, exact=None, settled=None):
    """Give each code and path. The last three are of an invoice that can be worked out."""
    kinds = {(UNREAD, f) for f in ("lines", "split", "fx") if f in transaction and f not in fields}
    figures = set()  # those that the invoice's total can excuse
    for field in fields:
        for code, path in _of_items(transaction.get(field), field):
            is_figure = code == UNREAD and field not in ("split", "fx")
            (figures if is_figure else kinds).add((code, path))
    if "refundOf" in transaction:
        kinds.add((UNREAD, "refundOf"))
    if "lines" in fields and "shipping" in transaction:
        figures.add((UNREAD, "shipping"))
    if bill:
        kinds.update(_of_allowances(transaction), _of_turned_signs(transaction, bill))
        counts = bill.total, sum(bill.nets), bill.gross
        total, net, gross = (Fraction(count, 10**bill.decimals) for count in counts)
        own, charged = (
            number(v) if (v := transaction.get(n)) else None for n in ("amount", "charged")
        )
        if own not in (None, total, net, gross, exact):
            figures.add((UNREAD, "amount"))
        if (own == total != net and net != gross) or charged == settled:
            figures.clear()
    return kinds | figures


def is_surely_wrong(transaction, fields):
    """Whether a discount stands beside a quantity and a unit price, with no allowance."""
    return "lines" in fields and any(
        "discount" in line and "unit_price" in line and "allowances" not in line
        for line in transaction["lines"]
    )


def _of_allowances(invoice):
    """An allowance against the sign of its line, or of all the lines, is doubted."""

    def price(line):
        if "unit_price" in line and "quantity" in line:
            return number(line["unit_price"]) * number(line["quantity"])
        return number(line.get("amount", "0"))

    holders = [(line, [line], "lines.") for line in invoice["lines"]]
    for holder, lines, prefix in (*holders, (invoice, invoice["lines"], "")):
        for allowance in holder.get("allowances", ()):
            if all(number(allowance.get("amount", "0")) * price(line) < 0 for line in lines):
                yield DOUBTFUL, f"{prefix}allowances.amount"


def _of_turned_signs(invoice, bill):
    """An allowance must not take more than there is. Rounding alone turns no line."""

    def is_turned(before, after):
        return after != 0 and (after < 0) != (before < 0)

    def kind(prefix, allowances):
        return (
            DOUBTFUL,
            f"{prefix}allowances.{'amount' if 'amount' in allowances[-1] else 'percent'}",
        )

    def worth(line, *left_out):
        return row_amounts({LINE: [{k: v for k, v in line.items() if k not in left_out}]})[0]

    for line, amount in zip(invoice[LINE], bill.amounts, strict=False):
        befores = worth(line, ALLOWANCE), worth(line, ALLOWANCE, CHARGE)
        if all(is_turned(before, amount) for before in befores) and is_turned(
            befores[0], worth(line)
        ):
            yield kind("lines.", line[ALLOWANCE])
    rows = list(zip(bill.sorts, bill.row_taxes, bill.amounts, strict=True))
    before = sum(amount for sort, _, amount in rows if sort != ALLOWANCE)
    taken = sum(amount for sort, taxes, amount in rows if sort == ALLOWANCE and taxes is None)
    of_allowances = [taxes for sort, taxes, _ in rows if sort == ALLOWANCE]
    are_all_divided = of_allowances and all(taxes is None for taxes in of_allowances)
    if is_turned(before, before + taken) or (are_all_divided and is_turned(before, bill.gross)):
        yield kind("", [a for a in invoice[ALLOWANCE] if {"taxes", "tax_rate"}.isdisjoint(a)])


def _of_items(value, path):
    for item in value if isinstance(value, list) else [value] * isinstance(value, dict):
        for name, inner in item.items():
            if name not in READ:
                if inner.replace(".", "").isdigit() and number(inner):
                    yield UNREAD, f"{path}.{name}"
            elif name == "tax_rate" and 0 < number(inner) < 1:
                yield DOUBTFUL, f"{path}.{name}"
            else:
                yield from _of_items(inner, f"{path}.{name}")
