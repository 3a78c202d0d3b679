"""The parties of a split, and how they are read."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, ClassVar

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.policies.edition import V0_2, V0_3
from halfcent.policies.fields import UNSTATED, Field, Form, ListOf, Member, Object
from halfcent.records.extras import Part, Sent
from halfcent.records.rejection import invalid


class Party(Part, omit_defaults=True):
    """Its fee comes first, and the rest goes by weight."""

    FIRST_FIELDS: ClassVar = 2

    party: Annotated[str, Member(Form.NAME, V0_2)]
    weight: Annotated[Decimal, Member(Form.SIZE, V0_2)] = UNSTATED
    percent: Annotated[Decimal, Member(Form.SIZE, V0_3)] = UNSTATED
    fixed: Annotated[Decimal, Member(Form.SETTLED_MONEY, V0_3)] = UNSTATED

    def checked(self, event: Sent) -> "Party":
        check_fixed(self, self.fixed, event)
        if self.weight is self.percent is self.fixed is UNSTATED:
            raise event.missing(self, "weight", "add it")
        self.weight = self.weight or ZERO  # so that it is written out
        self.percent, self.fixed = self.percent or UNSTATED, self.fixed or UNSTATED
        return self

    def fee_on(self, size: Decimal) -> Decimal:
        return EXACT.add(EXACT.multiply(size, self.percent).scaleb(-2, EXACT), self.fixed)


def check_fixed(party: Part, fixed: Decimal, event: Sent) -> None:
    if fixed < 0:
        raise invalid(event.label(party, "fixed"), f"{plain(fixed)} is negative; give its size")


def check_named_once(parts: Sequence[Part], member: str, figures: str, event: Sent) -> None:
    names = set()
    for part in parts:
        if (name := getattr(part, member)) in names:
            problem = f"{shown(name)} is named twice; add its {figures} together"
            raise invalid(event.label(part, member), problem)
        names.add(name)


def _check_parties(parties: list[Party], event: Sent) -> list[Party]:
    check_named_once(parties, "party", "weights", event)
    if not any(party.weight or party.percent or party.fixed for party in parties):
        raise invalid(event.label(None, "split"), "every weight is zero; give a party some")
    return parties


SPLIT = Field(
    "split", Member(ListOf(Object(Party, "split_"), may_be_empty=False), V0_2), _check_parties
)
