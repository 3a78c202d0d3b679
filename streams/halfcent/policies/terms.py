"""The settings that decide how a record is read and settled. Workers store them in Kafka."""

from msgspec import Struct, field

from halfcent.policies.policy import Policy

Scalar = str | int | bool


class Rule(Struct, frozen=True, kw_only=True):
    when: dict[str, Scalar | list[Scalar]]
    policy: str


class InputMapping(Struct, frozen=True, kw_only=True):
    """Where the fields are in the user's own events, as dotted paths."""

    id: str = "id"
    account: str = "account"
    amount: str = "amount"
    currency: str = "currency"
    policy: str = "policy"
    metadata: str = "metadata"
    id_header: str | None = None
    amount_format: str = "auto"
    amount_scale: int | None = None


class Terms(Struct, frozen=True, kw_only=True):
    default_policy: str = "half_away_from_zero"
    default_currency: str | None = None
    compare: list[str] = field(default_factory=lambda: ["half_away_from_zero", "half_even"])
    policies: dict[str, Policy] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    currencies: dict[str, int] = field(default_factory=dict)
    input: InputMapping = InputMapping()
    duplicate_window_seconds: int = 24 * 60 * 60
    duplicate_window_ids: int = 1_000_000
