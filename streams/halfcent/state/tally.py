"""What one policy did to some traffic."""

from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from halfcent.columns import pick
from halfcent.money.amounts import EXACT, ZERO
from halfcent.policies.plan import APPLIED as APPLIED
from halfcent.policies.plan import COMPARED as COMPARED
from halfcent.policies.plan import Plan, Rounded
from halfcent.records.transaction import Transaction

SHADOW = "shadow"
IN_SHADOW = {APPLIED: SHADOW, COMPARED: "shadow_compared"}
"""The scopes under which the events from before `live_from` are tallied."""


class PolicyKey(NamedTuple):
    """A policy, applied or compared, with all of its versions together."""

    scope: str
    policy: str


class TallyKey(NamedTuple):
    """What keeps one tally of a currency apart from another. `Tally` has each of these fields."""

    scope: str
    policy: str
    version: str

    def labels(self) -> dict[str, str]:
        """Give its fields by their names in reports and metrics."""
        return dict(zip(KEY_LABELS, self, strict=True))


KEY_LABELS = tuple("policy_version" if name == "version" else name for name in TallyKey._fields)


class PolicyDrift(NamedTuple):
    """An entry in a minute's row. Stored as an array."""

    scope: str
    policy: str
    drift: Decimal


Drifts = dict[PolicyKey, Decimal]


class Tally(Struct, array_like=True):
    """Stored as an array, so fields may be added only at the end, with defaults."""

    scope: str
    policy: str
    version: str
    count: int = 0
    ties: int = 0
    rounded_up: int = 0
    rounded_down: int = 0
    unrounded_total: Decimal = ZERO
    settled_total: Decimal = ZERO
    # How much more this policy would have settled than was applied, on the same events.
    difference: Decimal = ZERO
    # Of the events that say what their sender charged: how many there are, how many settle at
    # that, and how much more than that they all settle at.
    checked: int = 0
    matched: int = 0
    deviation: Decimal = ZERO

    @classmethod
    def empty(cls, key: TallyKey) -> "Tally":
        return cls(**key._asdict())

    @property
    def key(self) -> TallyKey:
        return TallyKey(self.scope, self.policy, self.version)

    @property
    def drift(self) -> Decimal:
        return EXACT.subtract(self.settled_total, self.unrounded_total)

    @property
    def policy_drift(self) -> PolicyDrift:
        return PolicyDrift(self.scope, self.policy, self.drift)

    def add(self, other: "Tally") -> None:
        self.count += other.count
        self.ties += other.ties
        self.rounded_up += other.rounded_up
        self.rounded_down += other.rounded_down
        self.unrounded_total = EXACT.add(self.unrounded_total, other.unrounded_total)
        self.settled_total = EXACT.add(self.settled_total, other.settled_total)
        self.difference = EXACT.add(self.difference, other.difference)
        if other.checked or other.matched or other.deviation:
            self.checked += other.checked
            self.matched += other.matched
            self.deviation = EXACT.add(self.deviation, other.deviation)

    def check_against(
        self,
        settled: Iterable[Decimal],
        charged: Iterable[Decimal | None],
        transactions: Iterable[Transaction],
    ) -> None:
        """A void takes its original's deviation back, but says nothing more about any policy."""
        with localcontext(EXACT):
            rows = zip(settled, charged, transactions, strict=True)
            deviations = [(s - c, t.void_of) for s, c, t in rows if c is not None]
            checked = [deviation for deviation, void_of in deviations if not void_of]
            self.checked, self.matched = len(checked), checked.count(ZERO)
            self.deviation = sum((deviation for deviation, _ in deviations), ZERO)


def tally_of(
    scope: str, plan: Plan, rounded: Rounded, applied: Sequence[Decimal], positions: Sequence[int]
) -> Tally:
    """Sum up the entries at `positions`. `applied` holds what each was really settled at."""
    drifts = pick(rounded.drifts, positions)
    rounded_down = sum(map(Decimal.is_signed, drifts))
    with localcontext(EXACT):
        settled_total = sum(pick(rounded.settled, positions), ZERO)
        is_applied = applied is rounded.settled
        applied_total = settled_total if is_applied else sum(pick(applied, positions), ZERO)
        return Tally(
            scope,
            plan.name,
            plan.version,
            count=len(positions),
            ties=sum(pick(rounded.ties, positions)),
            rounded_up=len(positions) - rounded_down - sum(map(Decimal.is_zero, drifts)),
            rounded_down=rounded_down,
            unrounded_total=sum(pick(rounded.unrounded, positions), ZERO),
            settled_total=settled_total,
            difference=settled_total - applied_total,
        )


def add_all(sums: dict[TallyKey, Tally], tallies: Iterable[Tally]) -> dict[TallyKey, Tally]:
    for tally in tallies:
        if known := sums.get(key := tally.key):
            known.add(tally)
        else:
            sums[key] = replace(tally)
    return sums


def sum_drifts(entries: Iterable[PolicyDrift]) -> Drifts:
    drifts: Drifts = {}
    for entry in entries:
        key = PolicyKey(entry.scope, entry.policy)
        drifts[key] = EXACT.add(drifts.get(key, ZERO), entry.drift)
    return drifts
