"""How a kind of policy reads a field of its own from an event."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Generic, Protocol, TypeVar, cast

from halfcent.records.transaction import Transaction

T = TypeVar("T")


class Item(Protocol):
    """An event, or one object within it, such as a line.

    `setting` is the name under [input] of a path from this object. Each method gives None where
    the value is absent, and raises a Rejection that names its path where it is malformed.
    """

    currency: str
    """The event's."""

    def label(self, setting: str | None = None) -> str:
        """Name the object or one of its fields for a message, as `lines.3.quantity`."""

    def name(self, setting: str) -> str | None: ...
    def identifier(self, setting: str) -> str | None:
        """Read the id of another event, in the way that its own id was read."""

    def money(self, setting: str) -> Decimal | None:
        """Read an amount in the unit that `amount_format` gives."""

    def number(self, setting: str) -> Decimal | None:
        """Read a figure that has no unit, such as a quantity."""

    def size(self, setting: str) -> Decimal | None:
        """Read a number that must be zero or more."""

    def child(self, setting: str) -> "Item | None": ...
    def children(self, setting: str) -> "list[Item]": ...


@dataclass(frozen=True, eq=False)
class Field(Generic[T]):
    """A field of an event that only some policies read. Objects in its value are `Part`s."""

    name: str
    read: Callable[[Item], T | None]
    """Given the event, gives the checked value, or None if it is absent. Raises Rejection."""
    inner_paths: Mapping[str, str]
    """Its further settings under [input], each with its default path. `name` is one too."""

    def of(self, transaction: Transaction) -> T | None:
        extras = transaction.extras
        return cast(T | None, extras.values.get(self.name)) if extras else None
