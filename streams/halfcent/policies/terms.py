"""The settings that decide how a record is read and settled. Workers store them in Kafka."""

from typing import TYPE_CHECKING, Any

import msgspec
from msgspec import Struct, field

from halfcent.policies.edition import V0_3, Edition
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.policy import Policy

BASIC_FIELDS = ("id", "account", "amount", "currency", "policy", "metadata", "charged", "time")

TAX_RATE_FORMATS = {"percent": 0, "fraction": 2, "basis_points": -2}
"""The power of ten that makes a percentage of each."""

TIME_SCALES = {"seconds": 3, "milliseconds": 0, "microseconds": -3, "nanoseconds": -6}
"""The power of ten that makes milliseconds of each."""
TIME_FORMATS = ("days", *TIME_SCALES)

Scalar = str | int | bool
Conditions = dict[str, Scalar | list[Scalar]]
"""For each field, the value that it must have, or a list of those that it may."""


def wanted_texts(wanted: Scalar | list[Scalar]) -> set[str]:
    """Values are compared as they are written in JSON, without quotes."""
    values = wanted if isinstance(wanted, list) else [wanted]
    return {str(value).lower() if isinstance(value, bool) else str(value) for value in values}


class Rule(Struct, frozen=True, kw_only=True):
    when: Conditions | None = None
    policy: str
    # Each is a time or a date, or the text of one. `until` is exclusive.
    start: Any = field(default=None, name="from")
    until: Any = None


if TYPE_CHECKING:

    class _PathsOfKinds(Struct, frozen=True): ...

else:
    _PathsOfKinds = msgspec.defstruct(
        "_PathsOfKinds",
        [(name, str if path else str | None, path) for name, path in PATHS.items()],
        frozen=True,
        kw_only=True,
    )


class InputMapping(_PathsOfKinds, frozen=True, kw_only=True):
    """Where the fields are in the user's own events, as dotted paths. Kinds add their own."""

    id: str = "id"
    account: str = "account"
    amount: str = "amount"
    currency: str = "currency"
    policy: str = "policy"
    metadata: str = "metadata"
    charged: str | None = None
    time: str | None = None
    time_format: str | None = None
    id_header: str | None = None
    account_header: str | None = None
    amount_format: str = "auto"
    amount_scale: int | None = None
    numeric_ids: str | None = None
    minor_units: dict[str, int] = field(default_factory=dict)
    tax_rate_format: str | None = None
    trust_defaults: bool = False
    ignore: list[str] = field(default_factory=list)
    only: Conditions = field(default_factory=dict)

    def path(self, setting: str) -> str:
        """Give the path of a field that a kind defines."""
        return getattr(self, setting) or ""

    def as_of(self, edition: Edition) -> "InputMapping":
        """Unset what changes a figure, and that edition could not set."""
        return self if edition >= V0_3 else msgspec.structs.replace(self, tax_rate_format=None)


class Terms(Struct, frozen=True, kw_only=True):
    default_policy: str = "half_away_from_zero"
    default_currency: str | None = None
    compare: list[str] = field(default_factory=lambda: ["half_away_from_zero", "half_even"])
    policies: dict[str, Policy] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    currencies: dict[str, int] = field(default_factory=dict)
    input: InputMapping = field(default_factory=InputMapping)
    adapter: str | None = None
    """Its name is stored only to say that there was one. Nothing is ever loaded by it."""
    time_zone: str = "UTC"
    close_after_days: int | None = None
    live_from: str | None = None
    strict: bool | None = None
    charged_tolerance: str | int | None = None
    output_format: str = "json"
    cloudevents_source: str | None = None
    duplicate_window_seconds: int = 24 * 60 * 60
    duplicate_window_ids: int = 1_000_000

    @property
    def rejects_doubts(self) -> bool:
        """Otherwise a live event that is in doubt settles, with a warning."""
        return self.strict is not False or self.live_from is not None
