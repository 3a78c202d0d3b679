"""Dividing a refund among the parties of its charge."""

from collections.abc import Mapping, Sequence
from decimal import Decimal, localcontext

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ONE, ZERO, plain, unit_at
from halfcent.money.fitting import split, take_fairly
from halfcent.policies.kinds.refund.charge import Charge
from halfcent.policies.kinds.refund.fields import Giver
from halfcent.policies.kinds.split.plans import SHARE_UNIT
from halfcent.records.rejection import Code, Rejection, invalid


def parts_given_back(
    charge: Charge, size: Decimal, givers: Sequence[Giver] | None, unit: Decimal
) -> dict[str, Decimal]:
    """Give what each party gives back of a refund that settles at `size`. Raises Rejection."""
    left, before = charge.left or {}, charge.given_back or {}
    if givers:
        return dict.fromkeys(left, ZERO) | _as_stated(left, size, givers, unit)
    totals = [EXACT.add(amount, before.get(party, ZERO)) for party, amount in left.items()]
    parts = take_fairly(size, totals, list(left.values()), unit) if left else []
    return dict(zip(left, parts, strict=True))


def exact_parts(
    charge: Charge, size: Decimal, parts: Mapping[str, Decimal], are_stated: bool
) -> list[Decimal]:
    """Divide a refund's exact size, as its settled size was divided into `parts`."""
    shares = (charge.shares or {}).values()
    totals = [share.total for share in shares]
    if shares and not are_stated:
        return take_fairly(size, totals, [share.left for share in shares], SHARE_UNIT)
    return less_drift(parts, size, totals)


def less_drift(
    parts: Mapping[str, Decimal], exact: Decimal, weights: Sequence[Decimal] = ()
) -> list[Decimal]:
    """With no shares to go by, the parts stand, and only the event's drift is divided."""
    with localcontext(EXACT):
        weights = weights or (list(parts.values()) if any(parts.values()) else [ONE] * len(parts))
        drifts = split(sum(parts.values()) - exact, list(map(abs, weights)), SHARE_UNIT)
        return [part - drift for part, drift in zip(parts.values(), drifts, strict=True)]


def without_difference(
    parts: dict[str, Decimal], difference: Decimal, decimals: int
) -> dict[str, Decimal]:
    """The parties share what a shadow charge's customer paid more or less, by their parts."""
    if not (parts and difference):
        return parts
    weights = (
        list(map(Decimal.copy_abs, parts.values())) if any(parts.values()) else [ONE] * len(parts)
    )
    shares = split(difference, weights, unit_at(decimals))
    return dict(zip(parts, map(EXACT.subtract, parts.values(), shares), strict=True))


def _as_stated(
    left: dict[str, Decimal], size: Decimal, givers: Sequence[Giver], unit: Decimal
) -> dict[str, Decimal]:
    with localcontext(EXACT):
        for number, giver in enumerate(givers):
            if giver.party not in left:
                problem = f"the charge has no party {shown(giver.party)}; name its own"
                raise invalid(f"split.{number}.party", problem)
            if giver.fixed % unit:
                problem = f"{plain(giver.fixed)} is not a multiple of {plain(unit)}; use one"
                raise invalid(f"split.{number}.fixed", problem)
        if (stated := sum((giver.fixed for giver in givers), ZERO)) != size:
            problem = f"its parts come to {plain(stated)}, and the refund settles at {plain(size)}"
            raise invalid("split", f"{problem}; make them agree")
    for number, giver in enumerate(givers):
        if giver.fixed > max(left[giver.party], ZERO):
            raise Rejection(
                Code.REFUND_EXCEEDS_CHARGE,
                f"split.{number}.fixed: {shown(giver.party)} has {plain(left[giver.party])} left "
                "to give back; ask for no more",
            )
    return {giver.party: giver.fixed for giver in givers}
