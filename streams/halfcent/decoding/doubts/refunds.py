"""Whether a refund asks for a part of its charge, or for all that is left."""

from difflib import get_close_matches
from typing import NamedTuple

from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.unread import Holder
from halfcent.errors import shown
from halfcent.policies.terms import InputMapping
from halfcent.records.json_paths import members_of, unquoted
from halfcent.records.rejection import Code, Rejection, invalid, missing

_ALIKE = 0.8  # "amout" and "amuont" are like "amount", and "account" is not


class Extent(NamedTuple):
    is_all: bool | None
    """What its `refund_all` says, if it has one."""
    is_partial: bool
    """Whether it has an amount or credits lines."""

    @property
    def holder(self) -> Holder:
        """How grave an unread figure is in such a refund, where it has no amount."""
        return Holder.INVOICE if self.is_all or self.is_partial else Holder.WHOLE_REFUND

    def refusal(self, amount: str, flag: str, is_strict: bool) -> Rejection | None:
        """Takes the labels of the two fields. Raises Rejection where they contradict each other."""
        if self.is_all and self.is_partial:
            raise invalid(flag, "the refund names a part too; leave one out")
        if self.is_all or self.is_partial or (self.is_all is None and not is_strict):
            return None
        return missing(amount, f'give it, or to refund all that is left, say "{flag}": true')


def reject_if_refund_amount_is_misplaced(
    document: Document, mapping: InputMapping, has_read_lines: bool
) -> None:
    """Raises Rejection, where refunding all that is left could pay more than was meant."""
    lines = mapping.path("lines")
    has_lines = not has_read_lines and members_of(unquoted(document.find(lines) or b""))
    if place := lines if has_lines else _amount_astray(document, mapping):
        raise Rejection(
            Code.MISSING_FIELD,
            f"{mapping.amount}: it is missing, but the refund has {shown(place)}; give its amount "
            f"at {mapping.amount}, or to refund all that is left, leave that out too",
        )


def _amount_astray(document: Document, mapping: InputMapping) -> str | None:
    """Look along the amount's path for a name like its own, or a figure that ends it early."""
    steps = document.in_body(mapping.amount).split(".")
    names = {"amount", steps[-1].lower()}
    for depth in range(len(steps)):
        members = document.body
        if depth:
            if (value := document.find(way := ".".join(steps[:depth]))) is None:
                continue
            if not (value := unquoted(value)).startswith((b"{", b"[")):
                return way
            members = members_of(value)
        for name, member in members.items():
            is_on_the_way = name == steps[depth]
            is_alike = get_close_matches(name.lower(), [*names, steps[depth].lower()], 1, _ALIKE)
            if is_alike and not is_on_the_way and bytes(member) != b"null":
                return ".".join([*steps[:depth], name])
    return None
