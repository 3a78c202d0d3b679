"""Telling a refund that has no amount from one whose amount is not where it was looked for."""

from difflib import get_close_matches

from halfcent.decoding.document import Document
from halfcent.errors import shown
from halfcent.policies.terms import InputMapping
from halfcent.records.json_paths import members_of, unquoted
from halfcent.records.rejection import Code, Rejection

_ALIKE = 0.8  # "amout" and "amuont" are like "amount", and "account" is not


def require_no_amount(document: Document, mapping: InputMapping, has_read_lines: bool) -> None:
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
