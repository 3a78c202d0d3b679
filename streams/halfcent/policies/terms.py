"""The settings that decide how a record is read and settled. Workers store them in Kafka."""

from msgspec import Struct, field

from halfcent.policies.policy import Policy

Scalar = str | int | bool
Conditions = dict[str, Scalar | list[Scalar]]
"""For each field, the value that it must have, or a list of those that it may."""


def wanted_texts(wanted: Scalar | list[Scalar]) -> set[str]:
    """Values are compared as they are written in JSON, without quotes."""
    values = wanted if isinstance(wanted, list) else [wanted]
    return {str(value).lower() if isinstance(value, bool) else str(value) for value in values}


class Rule(Struct, frozen=True, kw_only=True):
    when: Conditions
    policy: str


class InputMapping(Struct, frozen=True, kw_only=True):
    """Where the fields are in the user's own events, as dotted paths."""

    id: str = "id"
    account: str = "account"
    amount: str = "amount"
    currency: str = "currency"
    policy: str = "policy"
    metadata: str = "metadata"
    lines: str = "lines"
    split: str = "split"
    fx: str = "fx"
    refund_of: str = "refund_of"
    # These begin at a line, at a party, and at the rate's object.
    line_id: str = "id"
    line_amount: str = "amount"
    line_quantity: str = "quantity"
    line_unit_price: str = "unit_price"
    line_tax_rate: str = "tax_rate"
    line_tax_category: str = "tax_category"
    split_party: str = "party"
    split_weight: str = "weight"
    fx_pair: str = "pair"
    fx_rate: str = "rate"
    id_header: str | None = None
    account_header: str | None = None
    amount_format: str = "auto"
    amount_scale: int | None = None
    numeric_ids: str | None = None
    minor_units: dict[str, int] = field(default_factory=dict)
    only: Conditions = field(default_factory=dict)


class Terms(Struct, frozen=True, kw_only=True):
    default_policy: str = "half_away_from_zero"
    default_currency: str | None = None
    compare: list[str] = field(default_factory=lambda: ["half_away_from_zero", "half_even"])
    policies: dict[str, Policy] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    currencies: dict[str, int] = field(default_factory=dict)
    input: InputMapping = field(default_factory=InputMapping)
    cloudevents_source: str | None = None
    duplicate_window_seconds: int = 24 * 60 * 60
    duplicate_window_ids: int = 1_000_000
