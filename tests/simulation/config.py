"""A worker's configuration: plain values for the oracle, and `Settings` for halfcent."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import msgspec

from halfcent.settings.model import Settings
from tests.simulation.plan import CLOSE_AFTER_DAYS
from tests.support import billing_samples, refund_samples
from tests.support.model import MODES, Definition
from tests.support.model_calendar import DAY_MS, ZONES, day_of, read_time

ACCOUNT_FIELDS = ("account", "customer")
STRICT = (None, True, False)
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
    strict: bool | None = None
    settled_topic: str | None = None
    app_id: str = "halfcent"
    start_from: str | None = None
    time_zone: str = "UTC"
    close_after_days: int | None = None
    live_from: str | None = None
    states_time: bool = False
    states_charged: bool = False
    charged_tolerance: str | None = None
    rules: tuple[dict, ...] = ()

    @cached_property
    def dated_rules(self):
        """The rules as the model takes them."""

        def time_ms(rule, end, default):
            return read_time(self.time_zone, rule[end]) if end in rule else default

        return [
            (range(time_ms(rule, "from", 0), time_ms(rule, "until", 2**62)), rule["policy"])
            for rule in self.rules
        ]

    @cached_property
    def settings(self):
        tree = {
            "duplicate_window_seconds": self.window_seconds,
            "duplicate_window_ids": self.window_ids,
            "input": {"account": self.account_field}
            | ({"time": "created", "time_format": "seconds"} if self.states_time else {})
            | ({"charged": "charged"} if self.states_charged else {}),
            "time_zone": self.time_zone,
            "close_after_days": self.close_after_days,
            "live_from": self.live_from,
            "charged_tolerance": self.charged_tolerance,
            "rules": self.rules,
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


def first_config(plan, seed):
    policies = _OWN_POLICIES | MANY_POLICIES if plan.has_many_policies else _OWN_POLICIES.copy()
    for name, policy in refund_samples.POLICIES.items() if plan.refundable_days else ():
        policies[name] = policy._replace(refundable_days=plan.refundable_days)
    return Config(
        plan.window_seconds,
        policies,
        strict=STRICT[seed % len(STRICT)],
        time_zone=plan.time_zone,
        close_after_days=plan.close_after_days,
        states_time=plan.states_time,
        states_charged=plan.states_charged,
    )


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
    return replace(config, strict=chance.choice([s for s in STRICT if s is not config.strict]))


def window_seconds(config, chance, plan):
    return replace(config, window_seconds=int(plan.window_seconds * chance.choice([0.25, 1, 2])))


def window_ids(config, chance, plan):
    return replace(config, window_ids=chance.choice([1, 20, 200, 1_000_000, 1_000_000]))


def settled_topic(config, chance, plan):
    return replace(config, settled_topic=chance.choice([None, "payouts", "payouts-2"]))


def many_policies(config, chance, plan):
    own = {name: policy for name, policy in config.policies.items() if name not in MANY_POLICIES}
    return replace(config, policies=own | MANY_POLICIES if own == config.policies else own)


def time_zone(config, chance, plan):
    return replace(config, time_zone=chance.choice(list(ZONES)))


def close_after_days(config, chance, plan):
    return replace(config, close_after_days=chance.choice(CLOSE_AFTER_DAYS))


def dated_rules(config, chance, plan):
    """One begins at a moment of the run, and the other ends on a date."""
    start_ms, end_ms = (plan.start_ms + chance.randrange(plan.beats) * plan.beat_ms for _ in "ab")
    start = datetime.fromtimestamp(start_ms // 1000, UTC).isoformat()
    end = day_of("UTC", end_ms + chance.randint(-1, 1) * DAY_MS).isoformat()
    rules = [{"from": start}, {"until": end}]
    chosen = chance.sample(rules, chance.choice([0, 1, 2, 2]))
    return replace(
        config, rules=tuple(rule | {"policy": chance.choice(_COMMON_POLICIES)} for rule in chosen)
    )


def charged_tolerance(config, chance, plan):
    choices = [None, "0", "0.01"] if plan.states_charged else [None]
    return replace(config, charged_tolerance=chance.choice(choices))


CHANGES = [
    time_zone,
    close_after_days,
    dated_rules,
    charged_tolerance,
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
