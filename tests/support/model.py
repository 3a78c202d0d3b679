"""The oracle: settlement in fractions, written from the rules and sharing no code with halfcent."""

from collections import Counter, defaultdict
from fractions import Fraction
from math import ceil, floor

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


def rounded(amount, increment, mode="half_away_from_zero"):
    steps = Fraction(amount) / Fraction(increment)
    candidates = {floor(steps), ceil(steps)}
    if mode.startswith("half_"):
        nearest = min(abs(steps - candidate) for candidate in candidates)
        candidates = {candidate for candidate in candidates if abs(steps - candidate) == nearest}
    preference = {
        "away_from_zero": abs,
        "expand": abs,
        "toward_zero": lambda n: -abs(n),
        "truncate": lambda n: -abs(n),
        "ceiling": lambda n: n,
        "floor": lambda n: -n,
        "even": lambda n: -(n % 2),
        "odd": lambda n: n % 2,
    }[mode.removeprefix("half_")]
    return max(candidates, key=preference) * Fraction(increment)


class Model:
    """Built-in policies, on transactions given in the order in which their account settles."""

    def __init__(self, compare=("half_away_from_zero", "half_even")):
        self.compare = compare
        self.carries = defaultdict(Fraction)
        self.rows = defaultdict(Counter)

    def settle(self, transaction):
        for policy in self.compare:
            self._book("compared", policy, transaction)
        return self._book("applied", transaction.get("policy", "half_away_from_zero"), transaction)

    def assert_equals(self, report):
        found = {
            (scope, row["policy"], row["currency"]): row
            for scope in ("applied", "compared")
            for row in report[scope]
        }
        assert found.keys() == self.rows.keys()
        for key, wanted in self.rows.items():
            row = found[key]
            assert {name: Fraction(row[name]) for name in wanted} == wanted, key
            assert Fraction(row["drift"]) == wanted["settled_total"] - wanted["unrounded_total"]

    def _book(self, scope, policy, transaction):
        exact, currency = Fraction(transaction["amount"]), transaction["currency"]
        unrounded, before, step = exact, 0, MINOR_UNITS.get(currency, Fraction(1, 100))
        if policy == "eu_euro":
            if currency not in EURO_RATES:
                return None
            exact, currency = exact / EURO_RATES[currency], "EUR"
            unrounded = rounded(exact, Fraction(1, 10**18), "half_even")
        elif policy == "cash":
            step = CASH_STEPS.get(currency, step)
        elif policy == "irs_whole_dollar":
            step = Fraction(1)
        elif policy == "carry_forward":
            if "account" not in transaction:
                return None
            key = scope, transaction["account"], currency
            before = self.carries[key]
            exact = self.carries[key] = before + exact
        mode = policy if policy in MODES else "half_away_from_zero"
        settled = rounded(exact, step, mode) - (before and rounded(before, step, mode))
        self.rows[scope, policy, currency].update(
            count=1,
            ties=int((exact / step).denominator == 2),
            rounded_up=int(settled > unrounded),
            rounded_down=int(settled < unrounded),
            unrounded_total=unrounded,
            settled_total=settled,
        )
        return settled
