"""The model's warnings, from docs/warnings.md, for the fields that the samples send."""

from tests.support.model_billing import READ
from tests.support.model_rounding import number

UNREAD, DOUBTFUL = "unread_field", "doubtful_field"


def kinds_of(transaction, fields, totals):
    """Give each code and path. `totals` gives the figures that an invoice's amount may be."""
    kinds = set()
    for field in fields:
        kinds.update(_of_items(transaction.get(field), field))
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
