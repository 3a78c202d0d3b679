"""How a kind of policy reads a field of its own from an event."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar, cast

from halfcent.records.transaction import Transaction

T = TypeVar("T")


ITEMS_MAX = 1000


class Meaning(Enum):
    """What a field's name says that it holds."""

    DISCOUNT = auto()
    TAX = auto()


class Item(Protocol):
    """An event, or one object within it, such as a line.

    `setting` is the name under [input] of a path from this object. Each method gives None where
    the value is absent, and raises a Rejection that names its path where it is malformed.
    A figure in it that no method has read is warned of.
    """

    currency: str
    """The event's."""

    def label(self, setting: str | None = None) -> str:
        """Name the object or one of its fields for a message, as `lines.3.quantity`."""

    def has(self, setting: str) -> bool:
        """Tell whether it has a value there, without reading it."""

    def may_have(self, settings: Iterable[str]) -> bool:
        """A quick look at its members' names. If it gives False, none of these has a value."""

    def flag(self, setting: str) -> bool | None: ...
    def name(self, setting: str) -> str | None: ...
    def identifier(self, setting: str) -> str | None:
        """Read the id of another event, in the way that its own id was read."""

    def money(self, setting: str) -> Decimal | None:
        """Read an amount in the unit that `amount_format` gives."""

    def settled_money(self, setting: str) -> Decimal | None:
        """Read an amount that is in the currency that the event settles in."""

    def tax_rate(self, setting: str) -> Decimal | None:
        """Read a rate in the form that `tax_rate_format` gives, as a percentage."""

    def number(self, setting: str) -> Decimal | None:
        """Read a figure that has no unit, such as a quantity."""

    def size(self, setting: str) -> Decimal | None:
        """Read a number that must be zero or more."""

    def child(self, setting: str) -> "Item | None": ...
    def children(
        self, setting: str, count_max: int = ITEMS_MAX, may_be_empty: bool = False
    ) -> "list[Item]": ...

    def depends_on(self, meaning: Meaning) -> None:
        """Say that an unread figure with this meaning would surely make the total wrong."""


@dataclass(frozen=True, eq=False)
class Field(Generic[T]):
    """A field of an event that only some policies read. Objects in its value are `Part`s."""

    name: str
    read: Callable[[Item], T | None]
    """Given the event, gives the checked value, or None if it is absent. Raises Rejection."""
    inner_paths: Mapping[str, str]
    """Its further settings under [input], each with its default path. `name` is one too."""
    later_paths: Mapping[str, str | None] = field(default_factory=dict)
    """The settings that release 0.2 did not have. One with no default is read only if it is set."""

    def of(self, transaction: Transaction) -> T | None:
        extras = transaction.extras
        return cast("T | None", extras.values.get(self.name)) if extras else None
