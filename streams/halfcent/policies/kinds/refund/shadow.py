"""Charges that the old system billed. Their refunds end on the money that really moved."""

from decimal import Decimal

import msgspec
from msgspec import Raw

from halfcent.money.amounts import EXACT, ZERO, unit_at
from halfcent.policies.kinds.refund.charge import Charge, shadow_metadata
from halfcent.policies.kinds.refund.parties import without_difference
from halfcent.records.event import PartDetail
from halfcent.records.json_paths import decode_members
from halfcent.records.transaction import NULL


def take_as_paid(charge: Charge, charged: str | None, decimals: int) -> None:
    charge.is_shadow = True
    if (paid := _in_whole_units(charged, decimals)) is not None and paid >= 0:
        paid = paid.copy_abs()
        charge.difference, charge.settled = EXACT.subtract(paid, charge.settled), paid
        if charge.left:
            charge.left = without_difference(charge.left, EXACT.minus(charge.difference), decimals)


def paid_back_more(settled: Decimal, charged: str | None, decimals: int) -> Decimal:
    """Give how much more the old system paid back than a shadow refund settled at."""
    paid = _in_whole_units(charged, decimals)
    return EXACT.subtract(settled, paid) if paid is not None and paid <= 0 else ZERO


def follow_old_system(
    charge: Charge,
    more: Decimal,
    parts: list[PartDetail] | None,
    decimals: int,
    is_undone: bool = False,
) -> None:
    """Leave less to refund if the old system paid back `more`, and more if that is negative.

    The parties of that refund share what it left unpaid. None is taken below zero by an excess.
    """
    if not more:
        return
    amount = EXACT.minus(more) if is_undone else more
    charge.settled = EXACT.subtract(charge.settled, amount)
    charge.difference = EXACT.subtract(charge.difference, amount)
    if more > 0:
        return
    before = {part.party: Decimal(part.amount) for part in parts or ()}
    for party, after in without_difference(before, amount, decimals).items():
        if charge.left and party in charge.left:
            charge.left[party] = EXACT.add(charge.left[party], EXACT.subtract(after, before[party]))


def with_metadata_of(charge: Charge, own: Raw) -> Raw:
    """The archive has no shadow charges, so a refund takes along the fields that it lacks."""
    if (of_charge := shadow_metadata(charge)) == NULL:
        return own
    if own == NULL:
        return of_charge
    if not all(bytes(metadata).startswith(b"{") for metadata in (own, of_charge)):
        return own
    return Raw(msgspec.json.encode(decode_members(of_charge) | decode_members(own)))


def _in_whole_units(charged: str | None, decimals: int) -> Decimal | None:
    unit = unit_at(decimals)
    if not charged or EXACT.remainder(Decimal(charged), unit):
        return None
    return EXACT.quantize(Decimal(charged), unit)
