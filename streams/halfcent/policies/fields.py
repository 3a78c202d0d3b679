"""The table of fields: what a kind of policy reads from an event, and since which edition.

Both readers in `decoding/` follow it, and so do the settings under [input].
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple, TypeVar, cast, get_type_hints

import msgspec

from halfcent.policies.edition import Edition
from halfcent.records.extras import Part, Sent
from halfcent.records.transaction import Transaction

T = TypeVar("T")

UNSTATED = Decimal(0)
"""A default for a figure. `is` tells it from a zero that the sender stated."""


class Form(Enum):
    NAME = auto()
    IDENTIFIER = auto()
    """The id of another event. It is read in the way that its own id was."""
    FLAG = auto()
    MONEY = auto()
    """In the unit that `amount_format` gives."""
    SETTLED_MONEY = auto()
    """Money in the currency that the event settles in."""
    NUMBER = auto()
    """A figure that has no unit, such as a quantity."""
    SIZE = auto()
    """A number that must be zero or more."""
    TAX_RATE = auto()
    """It is sent in the form that `tax_rate_format` gives, and read as a percentage."""


MONEY_FORMS = (Form.MONEY, Form.SETTLED_MONEY)


@dataclass(frozen=True, eq=False)
class Object:
    """An object within an event, such as a line. Each field of its class names its `Member`."""

    part: type[Part]
    prefix: str
    """This and a member's name make the setting under [input] that gives the member's path."""
    without: tuple[str, ...] = ()
    """The members that are not read in this place."""

    @cached_property
    def members(self) -> "list[tuple[str, str, Member]]":
        """Each with its name and its setting."""
        hints = get_type_hints(self.part, include_extras=True)
        names = [name for name in self.part.__struct_fields__ if name not in self.without]
        return [(name, self.prefix + name, hints[name].__metadata__[0]) for name in names]

    @lru_cache(maxsize=256)  # noqa: B019 - these objects live as long as the process
    def members_among(self, settings: frozenset[str]) -> "list[tuple[str, str, Member]]":
        """Keep the members that one of these settings may give a value."""
        return [own for own in self.members if settings.intersection(_outer_settings(*own))]

    @cached_property
    def settings(self) -> list[str]:
        """Those whose paths begin at this object."""
        return [setting for own in self.members for setting in _outer_settings(*own)]

    @cached_property
    def required(self) -> list[str]:
        return [field.name for field in msgspec.structs.fields(self.part) if field.required]


class ListOf(NamedTuple):
    item: Object
    count_max: int = 1000
    may_be_empty: bool = True
    shorthand: Object | None = None
    """One more item, whose members a mapping may find beside the list."""


class Member(NamedTuple):
    form: Form | Object | ListOf
    since: Edition
    """A record that settled under an earlier edition is read without it."""
    is_standard: bool = True
    """If not, it is read only where [input] gives it a path."""
    in_place_of: str | None = None
    """An earlier member of its object. Beside that one, it is not read."""


class Place(NamedTuple):
    """A member, wherever it stands in an event."""

    setting: str
    member: Member
    default_path: str | None
    holders: tuple[str, ...]
    """The settings whose paths lead from the event to the object that has it."""


@dataclass(frozen=True, eq=False)
class Field(Generic[T]):
    """A member of the event itself that only some policies read."""

    name: str
    member: Member
    check: Callable[[T, Sent], T | None] = lambda value, event: value
    """Raises Rejection. It gives the value to keep, or None for one that says nothing."""
    shares_path_of: str | None = None

    @property
    def setting(self) -> str:
        return self.shares_path_of or self.name

    def places(self) -> Iterator[Place]:
        """List the field and all that may stand within it."""
        return _places(self.name, self.setting, self.member, ())

    @cached_property
    def outer_settings(self) -> list[str]:
        """Those whose paths begin at the event."""
        return _outer_settings(self.name, self.setting, self.member)

    def of(self, transaction: Transaction) -> T | None:
        extras = transaction.extras
        return cast("T | None", extras.values.get(self.name)) if extras else None


def _outer_settings(name: str, setting: str, member: Member) -> list[str]:
    """List a member's settings whose paths begin at the object that has it."""
    return [place.setting for place in _places(name, setting, member, ()) if not place.holders]


def _places(name: str, setting: str, member: Member, holders: tuple[str, ...]) -> Iterator[Place]:
    yield Place(setting, member, name if member.is_standard else None, holders)
    form = member.form
    if isinstance(form, ListOf):
        for beside in form.shorthand.members if form.shorthand else ():
            yield from _places(*beside, holders)
        form = form.item
    for inner in form.members if isinstance(form, Object) else ():
        yield from _places(*inner, (*holders, setting))
