"""The oracle: settlement in fractions, written from the rules and sharing no code with halfcent."""

from collections import defaultdict
from fractions import Fraction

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


class Model:
    """Built-in policies, on transactions given in the order in which their account settles."""

    def __init__(self, compare=("half_away_from_zero", "half_even")):
        self.compare = compare
        self.carries = defaultdict(Fraction)
        self.rows = defaultdict(lambda: [Sum() for _ in FIGURES])

    def settle(self, transaction):
        amount = Fraction(transaction["amount"])
        for policy in self.compare:
            self._book("compared", policy, transaction, amount)
        return self._book(
            "applied", transaction.get("policy", "half_away_from_zero"), transaction, amount
        )

    def assert_equals(self, report):
        found = {
            (scope, row["policy"], row["currency"]): row
            for scope in ("applied", "compared")
            for row in report[scope]
        }
        assert found.keys() == self.rows.keys()
        for key, sums in self.rows.items():
            wanted = dict(zip(FIGURES, map(Sum.total, sums), strict=True))
            row = found[key]
            assert {name: Fraction(row[name]) for name in wanted} == wanted, key
            assert Fraction(row["drift"]) == wanted["settled_total"] - wanted["unrounded_total"]

    def _book(self, scope, policy, transaction, amount):
        exact, currency = amount, transaction["currency"]
        unrounded, before, step = exact, 0, MINOR_UNITS.get(currency, CENT)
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
        steps = exact / step
        settled = step * (multiple(steps, mode) - (before and multiple(before / step, mode)))
        figures = (
            1,
            steps.denominator == 2,
            settled > unrounded,
            settled < unrounded,
            unrounded,
            settled,
        )
        for total, figure in zip(self.rows[scope, policy, currency], figures, strict=True):
            total.add(figure)
        return settled
