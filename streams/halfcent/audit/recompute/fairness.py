"""Taking an amount back from several parts, in the audit's own arithmetic."""

from collections.abc import Sequence

from halfcent.audit.arithmetic import apportion


def take_fairly(amount: int, totals: Sequence[int], lefts: Sequence[int], unit: int) -> list[int]:
    """Take from those that are furthest behind their share of all that has been taken."""
    if not amount:
        return [0] * len(lefts)
    if amount < 0:
        mirrored = take_fairly(-amount, [-n for n in totals], [-n for n in lefts], unit)
        return [-part for part in mirrored]
    # A negative part gives its share of all that has been taken, rounded toward zero.
    in_all, taken = sum(totals) - sum(lefts) + amount, [0] * len(lefts)
    per_unit = sum(totals) * unit
    for at, total in enumerate(totals):
        if total < 0:
            share = -(-total * in_all // per_unit) * unit
            taken[at] = min(share - (total - lefts[at]), 0)
    amount -= sum(taken)
    given = {at: total - lefts[at] for at, total in enumerate(totals) if total > 0}
    whole, given_after = sum(totals[at] for at in given), sum(given.values()) + amount
    # These are over `whole`. All who give end equally far behind, so drop any who are less so.
    behind = {at: given_after * totals[at] - own * whole for at, own in given.items()}
    while True:
        count, beyond = len(behind), sum(behind.values()) - amount * whole
        behind = {at: gap for at, gap in behind.items() if gap * count > beyond}
        if len(behind) == count:
            break
    shares = [gap * count - beyond for gap in behind.values()]
    for at, part in zip(
        behind, apportion(shares, whole * count * unit, amount // unit), strict=True
    ):
        taken[at] += part * unit
    return taken
