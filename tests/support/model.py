"""The oracle: settlement in fractions, written from the rules and sharing no code with halfcent."""

import hashlib
from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple

MODES = [
    "half_away_from_zero",
    "half_even",
    "half_toward_zero",
    "half_ceiling",
    "half_floor",
    "half_odd",
    "ceiling",
    "floor",
    "truncate",
    "expand",
]
MINOR_UNITS = {"JPY": Fraction(1), "KWD": Fraction(1, 1000)}
CASH_STEPS = {"CHF": Fraction(1, 20), "USD": Fraction(1, 20)}
EURO_RATES = {"EUR": Fraction(1), "DEM": Fraction("1.95583"), "FRF": Fraction("6.55957")}
CURRENCIES = {"GBP", *MINOR_UNITS, *CASH_STEPS, *EURO_RATES}

FIGURES = ("count", "ties", "rounded_up", "rounded_down", "unrounded_total", "settled_total")
PREFERENCES = {
    "away_from_zero": abs,
    "expand": abs,
    "toward_zero": lambda n: -abs(n),
    "truncate": lambda n: -abs(n),
    "ceiling": lambda n: n,
    "floor": lambda n: -n,
    "even": lambda n: -(n % 2),
    "odd": lambda n: n % 2,
}
CENT = Fraction(1, 100)


def multiple(steps, mode):
    """Choose between the whole numbers on either side of a fraction."""
    top, bottom = steps.as_integer_ratio()
    candidates = [top // bottom, -(-top // bottom)]
    if mode.startswith("half_"):
        distances = [abs(top - candidate * bottom) for candidate in candidates]
        if distances[0] != distances[1]:
            return candidates[distances.index(min(distances))]
    return max(candidates, key=PREFERENCES[mode.removeprefix("half_")])


def rounded(amount, increment, mode="half_away_from_zero"):
    return multiple(Fraction(amount) / Fraction(increment), mode) * Fraction(increment)


class Sum:
    """A sum of fractions that puts off the common denominator, which is the slow part."""

    def __init__(self):
        self.numerators = defaultdict(int)

    def add(self, value):
        top, bottom = value.as_integer_ratio()
        self.numerators[bottom] += top

    def total(self):
        return sum(Fraction(top, bottom) for bottom, top in self.numerators.items())


class Definition(NamedTuple):
    """A policy. It converts to the euro or not at all, and then does not carry."""

    mode: str | None = "half_away_from_zero"
    increment: str = "minor_unit"
    carry: bool = False
    convert_to: str | None = None


BUILT_IN = {
    **{mode: Definition(mode) for mode in MODES},
    "eu_euro": Definition(convert_to="EUR"),
    "irs_whole_dollar": Definition(increment="1"),
    "cash": Definition(None, "cash"),
    "carry_forward": Definition(carry=True),
}


@cache
def version_of(definition):
    text = (
        "mode={};increment={};via_minor_unit=False;carry={};convert_to={};intermediate_decimals=3"
    )
    return hashlib.sha256(text.format(*definition).encode()).hexdigest()[:8]


@cache
def step_of(increment, currency):
    if increment == "cash" and currency in CASH_STEPS:
        return CASH_STEPS[currency]
    if increment in ("cash", "minor_unit"):
        return MINOR_UNITS.get(currency, CENT)
    return Fraction(increment)


class Booking(NamedTuple):
    policy: str
    version: str
    currency: str
    unrounded: Fraction
    settled: Fraction


class Model:
    """Takes transactions in the order in which their account settles."""

    def __init__(self, compare=("half_away_from_zero", "half_even")):
        self.configure(compare)
        self.carries = defaultdict(Fraction)  # by scope, policy, version, currency and account
        self.rows = defaultdict(lambda: [Sum() for _ in (*FIGURES, "applied")])

    def configure(self, compare, default_policy="half_away_from_zero", policies=None):
        """Set the terms from here on. `policies` holds a Definition for each name of one's own."""
        self.compare = compare
        self.default_policy = default_policy
        self.policies = BUILT_IN | (policies or {})

    def refusal(self, transaction, policy=None):
        """Give the code under which the transaction is rejected, if it is."""
        definition = self.policies.get(policy or transaction.get("policy", self.default_policy))
        if definition is None:
            return "unknown_policy"
        if transaction["currency"] not in CURRENCIES:
            return "unknown_currency"
        if definition.convert_to and transaction["currency"] not in EURO_RATES:
            return "not_convertible"
        if definition.carry and transaction.get("account") is None:
            return "missing_field"
        return None

    def settle(self, transaction):
        return self.book(transaction).settled

    def book(self, transaction):
        amount = Fraction(transaction["amount"])
        chosen = transaction.get("policy", self.default_policy)
        applied = self._book("applied", chosen, transaction, amount)
        for policy in self.compare:
            if not self.refusal(transaction, policy):
                self._book("compared", policy, transaction, amount, applied)
        return applied

    def assert_equals(self, report):
        found = {
            (scope, row["policy"], row["policy_version"], row["currency"]): row
            for scope in ("applied", "compared")
            for row in report[scope]
        }
        assert found.keys() == self.rows.keys(), found.keys() ^ self.rows.keys()
        for key, (*sums, applied) in self.rows.items():
            wanted = dict(zip(FIGURES, map(Sum.total, sums), strict=True))
            wanted["drift"] = wanted["settled_total"] - wanted["unrounded_total"]
            wanted["difference"] = wanted["settled_total"] - applied.total()
            row = found[key]
            assert {name: Fraction(row[name]) for name in wanted} == wanted, (key, row, wanted)

    def _book(self, scope, policy, transaction, amount, applied=None):
        definition, currency = self.policies[policy], transaction["currency"]
        version, mode = version_of(definition), definition.mode or "half_away_from_zero"
        exact, unrounded, before = amount, amount, 0
        if definition.convert_to:
            exact, currency = exact / EURO_RATES[currency], "EUR"
            unrounded = rounded(exact, Fraction(1, 10**18), "half_even")
        elif definition.carry:
            key = scope, policy, version, currency, transaction["account"]
            before = self.carries[key]
            exact = self.carries[key] = before + exact
        step = step_of(definition.increment, currency)
        steps = exact / step
        settled = step * (multiple(steps, mode) - (before and multiple(before / step, mode)))
        figures = (
            1,
            steps.denominator == 2,
            settled > unrounded,
            settled < unrounded,
            unrounded,
            settled,
            applied.settled if applied and applied.currency == currency else settled,
        )
        for total, figure in zip(self.rows[scope, policy, version, currency], figures, strict=True):
            total.add(figure)
        return Booking(policy, version, currency, unrounded, settled)
