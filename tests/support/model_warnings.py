"""The model's warnings, from docs/warnings.md, for the fields that the samples send."""

from tests.support.model_billing import READ
from tests.support.model_rounding import number

UNREAD, DOUBTFUL = "unread_field", "doubtful_field"


def kinds_of(transaction, fields, totals):
    """Give each code and path. `totals` gives the figures that an invoice's amount may be."""
    kinds = set()
    for field in fields:
        kinds.update(_of_items(transaction.get(field), field))
    if "lines" in fields and transaction.get("lines"):
        kinds.update(_of_allowances(transaction))
    if "refundOf" in transaction:
        kinds.add((UNREAD, "refundOf"))
    if "lines" in fields and "shipping" in transaction:
        kinds.add((UNREAD, "shipping"))
    if "lines" in fields and "amount" in transaction:
        own = totals()
        if own and number(transaction["amount"]) not in own:
            kinds.add((UNREAD, "amount"))
    return kinds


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
