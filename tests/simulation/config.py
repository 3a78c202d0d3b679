"""A worker's configuration: plain values for the oracle, and `Settings` for halfcent."""

from dataclasses import dataclass, replace
from functools import cached_property

import msgspec

from halfcent.settings.model import Settings
from tests.support import billing_samples, refund_samples
from tests.support.model import MODES, Definition

ACCOUNT_FIELDS = ("account", "customer")
HOUSE = "house"
MANY_POLICIES = {f"tariff-{n:04}-of-the-regional-price-list": Definition() for n in range(1200)}
_COMMON_POLICIES = (*MODES, "cash", "carry_forward", "eu_euro", HOUSE, HOUSE)
_OWN_POLICIES = {
    HOUSE: Definition(carry=True),
    **billing_samples.POLICIES,
    **refund_samples.POLICIES,
}


@dataclass(frozen=True)
class Config:
    window_seconds: int
    policies: dict[str, Definition]
    window_ids: int = 1_000_000
    account_field: str = "account"
    default_policy: str = "half_away_from_zero"
    compare: tuple[str, ...] = ("half_even",)
    strict: bool = False
    settled_topic: str | None = None
    app_id: str = "halfcent"
    start_from: str | None = None

    @cached_property
    def settings(self):
        tree = {
            "duplicate_window_seconds": self.window_seconds,
            "duplicate_window_ids": self.window_ids,
            "input": {"account": self.account_field},
            "default_policy": self.default_policy,
            "compare": self.compare,
            "policies": {
                name: {key: value for key, value in policy._asdict().items() if value}
                for name, policy in self.policies.items()
            },
            "strict": self.strict,
            "settled_topic": self.settled_topic,
            "app_id": self.app_id,
            "start_from": self.start_from,
        }
        settings = msgspec.convert(tree, Settings)
        settings.check()
        return settings


def first_config(plan):
    policies = _OWN_POLICIES | MANY_POLICIES if plan.has_many_policies else _OWN_POLICIES.copy()
    for name, policy in refund_samples.POLICIES.items() if plan.refundable_days else ():
        policies[name] = policy._replace(refundable_days=plan.refundable_days)
    return Config(plan.window_seconds, policies)


def account_field(config, chance, plan):
    (other,) = set(ACCOUNT_FIELDS) - {config.account_field}
    return replace(config, account_field=other)


def default_policy(config, chance, plan):
    """Under one that reads extra fields, most events that name no policy are rejected."""
    names = billing_samples.NAMES if chance.random() < 0.2 else _COMMON_POLICIES
    return replace(config, default_policy=chance.choice(names))


def redefined_policy(config, chance, plan):
    """There are few definitions, so that some come back and resume their carries."""
    mode, increment = chance.choice([("half_even", "0.05"), ("floor", "minor_unit")])
    definition = Definition(mode, increment, carry=chance.random() < 0.7)
    return replace(config, policies=config.policies | {HOUSE: definition})


def compare(config, chance, plan):
    names = chance.sample(_COMMON_POLICIES, chance.randrange(4))
    if chance.random() < 0.4:
        names[:1] = chance.sample(billing_samples.NAMES, 2)
    return replace(config, compare=tuple(dict.fromkeys(names)))


def strict(config, chance, plan):
    return replace(config, strict=not config.strict)


def window_seconds(config, chance, plan):
    return replace(config, window_seconds=int(plan.window_seconds * chance.choice([0.25, 1, 2])))


def window_ids(config, chance, plan):
    return replace(config, window_ids=chance.choice([1, 20, 200, 1_000_000, 1_000_000]))


def settled_topic(config, chance, plan):
    return replace(config, settled_topic=chance.choice([None, "payouts", "payouts-2"]))


def many_policies(config, chance, plan):
    own = {name: policy for name, policy in config.policies.items() if name not in MANY_POLICIES}
    return replace(config, policies=own | MANY_POLICIES if own == config.policies else own)


CHANGES = [
    account_field,
    default_policy,
    redefined_policy,
    compare,
    strict,
    window_seconds,
    window_ids,
    settled_topic,
    many_policies,
]
