"""Cutting a batch by the work that its refunds cause.

Any other record causes work and output in proportion to its own size. A refund of a hundred bytes
may go through every line of an invoice, and have the whole of it written again.
"""

from collections.abc import Iterator, Sequence

from halfcent.records.transaction import Transaction, have_extras
from halfcent.state.charges import Charges

_FIGURE_BYTES = 40
"""About what one figure of a charge takes, in its stored row or in a credit note."""
_FIGURES_OF_AN_ITEM = 2  # a line has its net and its tax


def weighed_spans(
    transactions: Sequence[Transaction], charges: Charges, bytes_max: int
) -> Iterator[tuple[slice, int]]:
    """Give each span, with the bytes that its refunds cause. It must settle before the next."""
    start = weight = 0
    unsettled: dict[tuple[str | None, str], int] = {}  # the figures of this span's own charges
    for index, t in enumerate(transactions) if have_extras(transactions) else ():
        if weight > bytes_max:
            yield slice(start, index), weight
            start, weight, unsettled = index, 0, {}
        if charge := t.refund_of or t.void_of:
            stored = charges.figure_count(t.account, charge)
            weight += (stored or unsettled.get((t.account, charge), 0)) * _FIGURE_BYTES
        elif t.extras:
            items = sum(len(own) for own in t.extras.values.values() if isinstance(own, list))
            unsettled.setdefault((t.account, t.id), items * _FIGURES_OF_AN_ITEM)
    yield slice(start, len(transactions)), weight
