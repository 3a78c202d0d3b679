"""What a kind of policy must say about itself. Each kind has its own file in `kinds/`."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

from msgspec import Struct

from halfcent.policies.fields import Field
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import Decimals, Rounding
from halfcent.records.identity import Listed
from halfcent.records.transaction import Transaction


class Stage(IntEnum):
    """When a kind acts on an event. A later stage's plan wraps an earlier stage's."""

    ADDS_UP = 1
    """It decides what the exact amount is, as from an invoice's lines or by adding a fee."""
    CONVERTS = 2
    CARRIES = 3
    DIVIDES = 4
    REMEMBERS = 5


class Words(NamedTuple):
    """The phrases of `halfcent policies` that stand before and after the policy's rounding."""

    before: list[str]
    after: list[str]


class Kind(Struct, frozen=True, kw_only=True):
    """A subclass's fields are the kind's settings, as users write them under [policies.NAME].

    Each needs a default. The first is the switch: at its default, the kind is not in use.
    """

    STAGE: ClassVar[Stage]
    VERSIONED: ClassVar[Listed]
    """Which settings count toward a policy's version. A new kind has only `unless_default`."""
    COMBINES_WITH: ClassVar[tuple[str, ...]] = ()
    """The switches of the kinds that it is known to work with. It is enough for one to say so."""
    READS: ClassVar[tuple[Field[Any], ...]] = ()
    """The fields that each of its events must have."""
    MAY_READ: ClassVar[tuple[Field[Any], ...]] = ()
    """The fields that its events may have. One that is absent adds nothing to a fingerprint."""

    @classmethod
    def switch(cls) -> str:
        return cls.__struct_fields__[0]

    @property
    def is_in_use(self) -> bool:
        return bool(getattr(self, self.switch()) != getattr(type(self)(), self.switch()))

    def checked(self, setting: str, rounding: Rounding) -> Self:
        """Raise ConfigError for a wrong value, and spell equal values alike: "0.30" as "0.3".

        This is called whether or not the kind is in use. `setting` is `policies.NAME`.
        """
        return self

    def check_among(self, setting: str, rounding: Rounding, kinds: "list[Kind]") -> None:
        """Raise ConfigError if a setting needs another kind that is not among those in use."""

    def describe(self, words: Words) -> None:
        """Add a phrase such as "split by weights"."""
        raise NotImplementedError(f"add describe() to {type(self).__name__}")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        """Give the plan for one currency, or raise Rejection where there can be none.

        `inner()` makes the plan of the earlier stages, or else one that just rounds. A kind that
        does not call it cannot combine with a kind of an earlier stage.
        """
        raise NotImplementedError(f"add plan() to {type(self).__name__}")

    def check_fields(self, transaction: Transaction, label: str) -> None:
        """Raise Rejection if its fields do not go together. `label` is the first one's path."""

    def amount_of(self, transaction: Transaction, decimals: Decimals) -> str | None:
        """Work out the amount of an event whose own is not read. See `amount_field`."""
        return None

    def amount_field(self) -> Field[Any] | None:
        """Name the field that takes the place of an event's `amount`, if one does."""
        return None
