"""The parties of a split, and how they are read."""

from decimal import Decimal
from typing import ClassVar

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.policies.fields import Field, Item
from halfcent.records.extras import Part
from halfcent.records.identity import Listed
from halfcent.records.rejection import invalid, missing


class Party(Part, omit_defaults=True):
    """Its fee comes first, and the rest goes by weight."""

    FINGERPRINT: ClassVar = Listed(always=("party", "weight"), unless_default=("percent", "fixed"))

    party: str
    weight: Decimal
    percent: Decimal = ZERO
    fixed: Decimal = ZERO

    def fee_on(self, size: Decimal) -> Decimal:
        return EXACT.add(EXACT.multiply(size, self.percent).scaleb(-2, EXACT), self.fixed)


def _read_parties(event: Item) -> list[Party] | None:
    parties: dict[str, Party] = {}
    has_fees = False
    for item in event.children("split"):
        name, weight = item.name("split_party"), item.size("split_weight")
        percent, fixed = item.size("split_percent"), read_fixed(item)
        has_fee = percent is not None or fixed is not None
        if name is None or (weight is None and not has_fee):
            raise missing(item.label("split_party" if name is None else "split_weight"))
        if name in parties:
            problem = f"{shown(name)} is named twice; add its weights together"
            raise invalid(item.label("split_party"), problem)
        parties[name] = Party(name, weight or ZERO, percent or ZERO, fixed or ZERO)
        has_fees |= bool(percent or fixed)
    if parties and not has_fees and not any(party.weight for party in parties.values()):
        raise invalid(event.label("split"), "every weight is zero; give a party some")
    return list(parties.values()) or None


def read_fixed(party: Item) -> Decimal | None:
    fixed = party.settled_money("split_fixed")
    if fixed is not None and fixed < 0:
        raise invalid(party.label("split_fixed"), f"{plain(fixed)} is negative; give its size")
    return fixed


SPLIT = Field(
    "split",
    _read_parties,
    {"split_party": "party", "split_weight": "weight"},
    {"split_percent": "percent", "split_fixed": "fixed"},
)
