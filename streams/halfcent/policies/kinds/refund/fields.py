"""Reading what a refund says besides its amount."""

from decimal import Decimal
from typing import Annotated, ClassVar

from halfcent.policies.edition import V0_2, V0_3, V0_4
from halfcent.policies.fields import UNSTATED, Field, Form, ListOf, Member, Object
from halfcent.policies.kinds.split.parties import check_fixed, check_named_once
from halfcent.records import extras
from halfcent.records.extras import Part, Sent


class CreditedLine(Part, omit_defaults=True):
    FIRST_FIELDS: ClassVar = 2
    IF_INCOMPLETE: ClassVar = (
        "give a credited line the id of the invoice's line, and a negative quantity or amount"
    )

    id: Annotated[str, Member(Form.NAME, V0_3)]
    quantity: Annotated[Decimal | None, Member(Form.NUMBER, V0_3)] = None
    amount: Annotated[Decimal | None, Member(Form.MONEY, V0_4, in_place_of="quantity")] = None
    credited_tax: Annotated[Decimal | None, Member(Form.MONEY, V0_4)] = None
    """As the sender rounded it."""

    def checked(self, event: Sent) -> "CreditedLine":
        if self.quantity is None and self.amount is None:
            raise event.missing(self, "quantity", self.IF_INCOMPLETE)
        return self


class Giver(Part):
    """A party that gives back a stated part of a refund."""

    FIRST_FIELDS: ClassVar = 2

    party: Annotated[str, Member(Form.NAME, V0_3)] = ""
    fixed: Annotated[Decimal, Member(Form.SETTLED_MONEY, V0_3)] = UNSTATED


def _check_credited_lines(lines: list[CreditedLine], event: Sent) -> list[CreditedLine] | None:
    check_named_once(lines, "id", "quantities", event)
    return lines or None


def _check_givers(givers: list[Giver], event: Sent) -> list[Giver] | None:
    """A split with no fixed part says nothing: the charge's own parties then decide."""
    if all(giver.fixed is UNSTATED for giver in givers):
        return None
    for giver in givers:
        check_fixed(giver, giver.fixed, event)
        if not giver.party or giver.fixed is UNSTATED:
            raise event.missing(
                giver,
                "fixed" if giver.party else "party",
                "give each party of a refund a name, and the fixed part that it gives back",
            )
    check_named_once(givers, "party", "parts", event)
    return givers


REFUND_OF: Field[str] = Field(extras.REFUND_OF, Member(Form.IDENTIFIER, V0_2))
"""An event that has it is a refund. It needs no other kind's field, since its charge had those."""
VOID_OF: Field[str] = Field(extras.VOID_OF, Member(Form.IDENTIFIER, V0_4))
REFUND_ALL: Field[bool] = Field("refund_all", Member(Form.FLAG, V0_3))
"""It only confirms what a refund with no amount means, so it is no part of a fingerprint."""
CREDITED_LINES = Field(
    "credited_lines",
    Member(ListOf(Object(CreditedLine, "line_")), V0_3),
    _check_credited_lines,
    shares_path_of="lines",
)
GIVERS = Field(
    "givers", Member(ListOf(Object(Giver, "split_")), V0_3), _check_givers, shares_path_of="split"
)
