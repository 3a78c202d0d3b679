"""Stored identities, such as a policy's version, come from lists of fields that are written out."""

from functools import cache
from typing import NamedTuple

import msgspec
from msgspec import Struct


class Listed(NamedTuple):
    """Says of each field of a class whether it counts toward the identity.

    A test fails for a field that is in none of the three lists.
    """

    always: tuple[str, ...] = ()
    """Written even at their defaults. Adding a name here would change every stored identity."""
    unless_default: tuple[str, ...] = ()
    """New fields go at the end of this list. What does not use them keeps its identity."""
    left_out: tuple[str, ...] = ()
    """Left out on purpose, because they change no amount."""

    def changed(self, item: Struct) -> dict[str, object]:
        """Give those of `unless_default` that are not at their defaults."""
        defaults = _defaults_of(type(item))
        names = self.unless_default
        return {name: value for name in names if (value := getattr(item, name)) != defaults[name]}


@cache
def _defaults_of(kind: type[Struct]) -> dict[str, object]:
    return {field.name: field.default for field in msgspec.structs.fields(kind)}
