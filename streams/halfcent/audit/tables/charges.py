"""Checking the charges that a partition has stored for refunds."""

from halfcent.audit.arithmetic import written
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.balances import Balance, Balances, balance_of
from halfcent.audit.recompute.invoiced import bounds_of
from halfcent.errors import shown


def check_charges(snapshot: Snapshot, partition: AuditedPartition, balances: Balances) -> None:
    """A stored charge decides the refunds that are still to come."""
    for name, row, should in balances.with_stored():
        has = balance_of(row)
        if has.invoice and should.bounds is not None:
            has.bounds, has.invoice, has.asked = bounds_of(has.invoice), None, should.asked
        if has == should:
            continue
        found, wanted = _figures(has), _figures(should)
        differences = [
            f"{field} is {written(found.get(field, 0))}, not {written(wanted.get(field, 0))}"
            for field in found | wanted
            if found.get(field, 0) != wanted.get(field, 0)
        ]
        if not differences and has.invoice != should.invoice:
            differences = ["its invoice has other lines or taxes"]
        for difference in differences:
            snapshot.report.differ("table", f"{shown(name, 530)}: {difference}")


def _figures(balance: Balance) -> dict[str, int]:
    figures = {"amount": balance.amount, "settled": balance.settled, "asked": balance.asked}
    figures["refunded"] = balance.refunded or 0
    for party, left in balance.left.items():
        figures[f"left for {shown(party, 260)}"] = left
        figures[f"given back by {shown(party, 260)}"] = balance.totals[party] - left
    bounds = balance.bounds or {}
    if invoice := balance.invoice:
        bounds, figures["the exact amount left"] = bounds_of(invoice), invoice.exact_left
    for name, (total, left) in bounds.items():
        figures[f"the invoice's {shown(name, 600)}"] = total
        figures[f"what is left of {shown(name, 600)}"] = left
    return figures
