"""The parties of a split, and how they are read."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Annotated, ClassVar

from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.policies.edition import V0_2, V0_3, V0_4
from halfcent.policies.fields import UNSTATED, Field, Form, ListOf, Member, Object
from halfcent.records.extras import Part, Sent
from halfcent.records.rejection import invalid

NET = "net"


class Party(Part, omit_defaults=True):
    """Its fee comes first, and the rest goes by weight."""

    FIRST_FIELDS: ClassVar = 2

    party: Annotated[str, Member(Form.NAME, V0_2)]
    weight: Annotated[Decimal, Member(Form.SIZE, V0_2)] = UNSTATED
    percent: Annotated[Decimal, Member(Form.SIZE, V0_3)] = UNSTATED
    fixed: Annotated[Decimal, Member(Form.SETTLED_MONEY, V0_3)] = UNSTATED
    of: Annotated[str | None, Member(Form.NAME, V0_4)] = None
    """What `percent` is taken on, if not on the total."""
    refunded_by: Annotated[str | None, Member(Form.NAME, V0_4)] = None

    def checked(self, event: Sent) -> "Party":
        if self.of not in (None, NET):
            problem = (
                f'{shown(self.of or "")} is not known; use "net", or leave it out for the total'
            )
            raise invalid(event.label(self, "of"), problem)
        check_fixed(self, self.fixed, event)
        if self.weight is self.percent is self.fixed is UNSTATED:
            raise event.missing(self, "weight", "add it")
        self.weight = self.weight or ZERO  # so that it is written out
        self.percent, self.fixed = self.percent or UNSTATED, self.fixed or UNSTATED
        return self

    def fee_on(self, size: Decimal) -> Decimal:
        return EXACT.add(EXACT.multiply(size, self.percent).scaleb(-2, EXACT), self.fixed)


def by_giver(amounts: Mapping[str, Decimal], parties: Sequence[Party]) -> dict[str, Decimal]:
    """Move each party's amount to the party that gives it back in a refund."""
    moved = dict.fromkeys(amounts, ZERO)
    for party in parties:
        giver = party.refunded_by or party.party
        moved[giver] = EXACT.add(moved[giver], amounts[party.party])
    return moved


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
    givers = {party.party for party in parties if not party.refunded_by}
    for party in parties:
        if party.refunded_by and party.refunded_by not in givers:
            problem = f"{shown(party.refunded_by)} is no party that gives back its own share"
            raise invalid(event.label(party, "refunded_by"), f"{problem}; name one")
    return parties


SPLIT = Field(
    "split", Member(ListOf(Object(Party, "split_"), may_be_empty=False), V0_2), _check_parties
)
