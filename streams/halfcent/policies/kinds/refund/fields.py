"""Reading what a refund says besides its amount."""

from decimal import Decimal
from typing import ClassVar

from halfcent.errors import shown
from halfcent.policies.fields import Field, Item
from halfcent.policies.kinds.split.parties import read_fixed
from halfcent.records import extras
from halfcent.records.extras import Part
from halfcent.records.identity import Listed
from halfcent.records.rejection import invalid, missing


class CreditedLine(Part):
    FINGERPRINT: ClassVar = Listed(always=("id", "quantity"))

    id: str
    quantity: Decimal


class Giver(Part):
    """A party that gives back a stated part of a refund."""

    FINGERPRINT: ClassVar = Listed(always=("party", "fixed"))

    party: str
    fixed: Decimal


def _read_credited_lines(event: Item) -> list[CreditedLine] | None:
    lines: dict[str, CreditedLine] = {}
    for item in event.children("lines", may_be_empty=True):
        identifier, quantity = item.name("line_id"), item.number("line_quantity")
        if identifier is None or quantity is None:
            raise missing(
                item.label("line_id" if identifier is None else "line_quantity"),
                "give a credited line the id of the invoice's line, and a negative quantity",
            )
        if identifier in lines:
            problem = f"{shown(identifier)} is named twice; add its quantities together"
            raise invalid(item.label("line_id"), problem)
        lines[identifier] = CreditedLine(identifier, quantity)
    return list(lines.values()) or None


def _read_givers(event: Item) -> list[Giver] | None:
    """A split with no fixed part is left unread: the charge's own parties then decide."""
    items = event.children("split", may_be_empty=True)
    if not any(item.has("split_fixed") for item in items):
        return None
    givers: dict[str, Giver] = {}
    for item in items:
        name, fixed = item.name("split_party"), read_fixed(item)
        if name is None or fixed is None:
            raise missing(
                item.label("split_party" if name is None else "split_fixed"),
                "give each party of a refund a name, and the fixed part that it gives back",
            )
        if name in givers:
            problem = f"{shown(name)} is named twice; add its parts together"
            raise invalid(item.label("split_party"), problem)
        givers[name] = Giver(name, fixed)
    return list(givers.values())


REFUND_OF = Field(extras.REFUND_OF, lambda event: event.identifier(extras.REFUND_OF), {})
"""An event that has it is a refund. It needs no other kind's field, since its charge had those."""
REFUND_ALL = Field(
    "refund_all", lambda event: event.flag("refund_all"), {}, {"refund_all": "refund_all"}
)
"""It only confirms what a refund with no amount means, so it is no part of a fingerprint."""
# A refund has these two at the paths of `lines` and of `split`.
CREDITED_LINES = Field("credited_lines", _read_credited_lines, {})
GIVERS = Field("givers", _read_givers, {})
