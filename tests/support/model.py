"""The oracle: settlement in fractions, written from the rules and sharing no code with halfcent."""

import hashlib
from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from tests.support import model_billing as billing
from tests.support.model_refunds import Charge
from tests.support.model_rounding import is_tie, multiple, number, written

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
DECIMALS = {"JPY": 0, "KWD": 3}
CASH_STEPS = {"CHF": Fraction(1, 20), "USD": Fraction(1, 20)}
EURO_RATES = {"EUR": "1", "DEM": "1.95583", "FRF": "6.55957"}
CURRENCIES = {"GBP", *DECIMALS, *CASH_STEPS, *EURO_RATES}

DETAILS = ("invoice", "split", "conversion", "refund")
FIGURES = ("count", "ties", "rounded_up", "rounded_down", "unrounded_total", "settled_total")
_STATED_SCALE = 10**18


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
    """A policy, with `tax` spelt out. One that converts does not carry."""

    mode: str | None = "half_away_from_zero"
    increment: str = "minor_unit"
    carry: bool = False
    convert_to: str | None = None
    lines: str | None = None
    tax: str | None = None
    tax_included: bool = False
    tax_mode: str | None = None
    split: bool = False
    fx: bool = False
    refundable_days: int | None = None


BUILT_IN = {
    **{mode: Definition(mode) for mode in MODES},
    "eu_euro": Definition(convert_to="EUR"),
    "irs_whole_dollar": Definition(increment="1"),
    "cash": Definition(None, "cash"),
    "carry_forward": Definition(carry=True),
    "invoice": Definition(lines="each", tax="per_rate"),
    "invoice_line_tax": Definition(lines="each", tax="per_line"),
    "invoice_total": Definition(lines="total", tax="per_rate"),
    "split": Definition(split=True),
    "market_rate": Definition(fx=True),
    "refundable": Definition(refundable_days=180),
}


@cache
def fields_of(definition):
    """The extra fields of an event that the policy reads."""
    return [name for name in ("lines", "split", "fx") if getattr(definition, name)]


@cache
def version_of(definition):
    text = (
        "mode={};increment={};via_minor_unit=False;carry={};convert_to={};intermediate_decimals=3"
    )
    later = [f";{name}={value}" for name, value in [*definition._asdict().items()][4:] if value]
    return hashlib.sha256("".join([text.format(*definition), *later]).encode()).hexdigest()[:8]


@cache
def step_of(increment, currency):
    if increment == "cash" and currency in CASH_STEPS:
        return CASH_STEPS[currency]
    if increment in ("cash", "minor_unit"):
        return Fraction(1, 10 ** DECIMALS.get(currency, 2))
    return Fraction(increment)


class Booking(NamedTuple):
    policy: str
    version: str
    currency: str
    unrounded: Fraction
    settled: Fraction
    details: dict
    """What the event must say under each of DETAILS that it has."""


class Model:
    """Takes transactions in the order in which their account settles."""

    def __init__(self, compare=("half_away_from_zero", "half_even")):
        self.configure(compare)
        self.carries = defaultdict(Fraction)  # by scope, policy, version, currency and account
        self.owed = defaultdict(int)  # by those and party, over billing.SHARE_SCALE
        self.charges = {}  # by account and id, for ever. A refund is there as None
        self.rows = defaultdict(lambda: [Sum() for _ in (*FIGURES, "applied")])

    def configure(self, compare, default_policy="half_away_from_zero", policies=None):
        """Set the terms from here on. `policies` holds a Definition for each name of one's own."""
        self.compare = compare
        self.default_policy = default_policy
        self.policies = BUILT_IN | (policies or {})

    def lacks_a_field(self, transaction):
        """Whether its policy cannot even read it. Then it is neither routed nor a repeat."""
        if self._is_refund(transaction):
            return "amount" in transaction and "currency" not in transaction
        fields = self._fields_read(transaction)
        if "lines" not in fields and "amount" not in transaction:
            return True
        return any(field not in transaction for field in fields)

    def content(self, transaction):
        """What a repeat has in common with it."""
        if self._is_refund(transaction):
            amount = "amount" in transaction and [number(transaction["amount"])]
            return amount, *map(transaction.get, ("currency", "policy", "refund_of"))
        extras = [billing.by_value(transaction, field) for field in self._fields_read(transaction)]
        return self.amount(transaction), transaction["currency"], transaction.get("policy"), extras

    def amount(self, transaction):
        definition = self._definition(transaction)
        if definition and definition.lines:
            return billing.exact_gross(transaction["lines"], definition.tax_included)
        return number(transaction["amount"])

    def refusal(self, transaction, policy=None):
        """Give the code under which the transaction is rejected, if it is."""
        if self._is_refund(transaction):
            return self._refusal_of_refund(transaction)
        definition = self._definition(transaction, policy)
        if definition is None:
            return "unknown_policy"
        if transaction["currency"] not in CURRENCIES:
            return "unknown_currency"
        if definition.convert_to and transaction["currency"] not in EURO_RATES:
            return "not_convertible"
        if (definition.carry or definition.refundable_days) and transaction.get("account") is None:
            return "missing_field"
        for field in fields_of(definition):
            if field not in transaction or (field == "fx" and not billing.other_side(transaction)):
                return "missing_field"
        return None

    def settle(self, transaction):
        return self.book(transaction).settled

    def check(self, transaction, event):
        """Book the transaction. Gives what its event says and what it should, to be compared."""
        is_refund = self._is_refund(transaction)
        asked = self._as_plain(transaction) if is_refund else transaction
        booking = self.book(transaction)
        wanted = {
            **{name: asked.get(name) for name in ("id", "account", "amount", "currency")},
            "metadata": transaction.get("metadata"),
            "policy": booking.policy,
            "policy_version": booking.version,
            "settled_currency": booking.currency,
            "settled_amount": booking.settled,
            "drift": booking.settled - booking.unrounded,
            **dict.fromkeys(DETAILS),
            **booking.details,
        }
        found = {name: event.get(name) for name in wanted}
        found |= {name: number(event[name]) for name in ("settled_amount", "drift")}
        if "invoice" in booking.details:
            found["amount"], wanted["amount"] = number(event["amount"]), booking.unrounded
        if is_refund:
            found["amount"] = number(event["amount"])
        if conversion := found["conversion"]:
            found["conversion"] = conversion | {"unrounded": number(conversion["unrounded"])}
        return found, wanted

    def book(self, transaction):
        if self._is_refund(transaction):
            charge = self.charges[transaction["account"], transaction["refund_of"]]
            transaction = self._as_plain(transaction)
            amount = transaction["amount"]
            applied = self._book_refund(charge, amount)
            self.charges[transaction["account"], transaction["id"]] = None
        else:
            amount = self.amount(transaction)
            chosen = transaction.get("policy", self.default_policy)
            applied = self._book("applied", chosen, transaction, amount)
            if self.policies[chosen].refundable_days:
                self._remember(transaction, amount, applied)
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

    def _definition(self, transaction, policy=None):
        return self.policies.get(policy or transaction.get("policy", self.default_policy))

    def _fields_read(self, transaction):
        definition = self._definition(transaction)
        return fields_of(definition) if definition else ()

    def _is_refund(self, transaction):
        """Only a policy that remembers charges reads the field."""
        definition = self._definition(transaction)
        return "refund_of" in transaction and definition and definition.refundable_days

    def _refusal_of_refund(self, refund):
        if refund.get("account") is None:
            return "missing_field"
        if (named := (refund["account"], refund["refund_of"])) not in self.charges:
            return "unknown_charge"
        return self.charges[named].refusal(refund) if self.charges[named] else "invalid_field"

    def _as_plain(self, refund):
        """The amount that it asks for, which is all that a compared policy sees of it."""
        charge = self.charges[refund["account"], refund["refund_of"]]
        own = {name: refund.get(name) for name in ("id", "account")}
        return own | {"amount": -charge.size_of(refund), "currency": charge.transaction["currency"]}

    def _remember(self, transaction, amount, booking):
        definition = self.policies[booking.policy]
        step = step_of(definition.increment, booking.currency)
        parts = booking.details.get("split")
        self.charges[transaction["account"], transaction["id"]] = Charge(
            transaction,
            booking.policy,
            definition,
            exact=amount,
            settled=int(booking.settled / step),
            limit=amount if definition.fx else max(amount, booking.settled),
            left=parts and {part["party"]: int(number(part["amount"]) / step) for part in parts},
        )

    def _book_refund(self, charge, amount):
        definition, charged = charge.definition, charge.transaction

        def rounded(value):
            if definition.fx:
                return _conversion(definition, charged, value)
            currency = charged["currency"]
            return _Rounded(currency, value, *_steps(value, definition, currency), {})

        count, has_tie = charge.take(-amount, lambda asked: rounded(asked)[2:4])
        own = rounded(amount)._replace(count=count, has_tie=has_tie)
        decimals, size = _minor_units_in(definition.increment, own.currency)
        own.details["refund"] = {
            "of": charged["id"],
            "refunded": written(charge.refunded * size, decimals),
            "remaining": written((charge.settled - charge.refunded) * size, decimals),
        }
        if charge.left:
            own.details["split"] = [
                {"party": party, "amount": written(part * size, decimals)}
                for party, part in zip(charge.left, charge.take_from_parties(count), strict=True)
            ]
        return self._tally("applied", charge.policy, definition, own)

    def _book(self, scope, policy, transaction, amount, applied=None):
        definition = self.policies[policy]
        version = version_of(definition)
        carrier = scope, policy, version, transaction["currency"], transaction.get("account")
        if definition.lines:
            rounded = _invoice(definition, transaction, wants_detail=not applied)
        elif definition.fx or (definition.convert_to and transaction["currency"] != "EUR"):
            rounded = _conversion(definition, transaction, amount)
        else:
            rounded = self._one_amount(definition, transaction["currency"], amount, carrier)
        if definition.split and not applied:
            rounded.details["split"] = self._split(definition, transaction, rounded, carrier)
        return self._tally(scope, policy, definition, rounded, applied)

    def _tally(self, scope, policy, definition, rounded, applied=None):
        currency, unrounded, count, has_tie, details = rounded
        version, settled = version_of(definition), step_of(definition.increment, currency) * count
        drift = (
            settled.numerator * unrounded.denominator - unrounded.numerator * settled.denominator
        )
        figures = (
            1,
            has_tie,
            drift > 0,
            drift < 0,
            unrounded,
            settled,
            applied.settled if applied and applied.currency == currency else settled,
        )
        for total, figure in zip(self.rows[scope, policy, version, currency], figures, strict=True):
            total.add(figure)
        return Booking(policy, version, currency, unrounded, settled, details)

    def _one_amount(self, definition, currency, amount, carrier):
        if not definition.carry:
            return _Rounded(currency, amount, *_steps(amount, definition, currency), {})
        before, _ = _steps(self.carries[carrier], definition, currency)
        self.carries[carrier] += amount
        after, has_tie = _steps(self.carries[carrier], definition, currency)
        return _Rounded(currency, amount, after - before, has_tie, {})

    def _split(self, definition, transaction, rounded, carrier):
        parties, step = transaction["split"], step_of(definition.increment, rounded.currency)
        if definition.carry:
            keys = [(*carrier, party["party"]) for party in parties]
            owed = [self.owed[key] for key in keys]
            parts, owed = billing.divided_with_carry(rounded.count, step, parties, owed)
            self.owed.update(zip(keys, owed, strict=True))
        else:
            parts = billing.divided(rounded.count, parties)
        decimals, size = _minor_units_in(definition.increment, rounded.currency)
        return [
            {"party": party["party"], "amount": written(part * size, decimals)}
            for party, part in zip(parties, parts, strict=True)
        ]


class _Rounded(NamedTuple):
    currency: str
    unrounded: Fraction
    count: int
    """How many of the policy's increments it settles at."""
    has_tie: bool
    details: dict


@cache
def _minor_units_in(increment, currency):
    """Give the currency's decimals, and the increment in minor units."""
    decimals = DECIMALS.get(currency, 2)
    size = step_of(increment, currency) * 10**decimals
    assert size.denominator == 1, "invoices and splits are modelled in whole minor units"
    return decimals, size.numerator


def _steps(value, definition, currency):
    step = step_of(definition.increment, currency)
    top, bottom = value.numerator * step.denominator, value.denominator * step.numerator
    return multiple(top, bottom, definition.mode or "half_away_from_zero"), is_tie(top, bottom)


def _invoice(definition, transaction, wants_detail):
    lines, currency = transaction["lines"], transaction["currency"]
    decimals, size = _minor_units_in(definition.increment, currency)
    bill = billing.bill(lines, definition, decimals)
    count = multiple(bill.gross, size, definition.mode or "half_away_from_zero")
    return _Rounded(
        currency,
        billing.exact_gross(lines, definition.tax_included),
        count,
        is_tie(bill.gross, size) if size > 1 else bill.has_tie,
        {"invoice": bill.detail(lines, count * size, decimals)} if wants_detail else {},
    )


def _conversion(definition, transaction, amount):
    if definition.fx:
        currency, exact = billing.other_side(transaction), billing.converted(amount, transaction)
        rates = {transaction["fx"]["pair"]: transaction["fx"]["rate"]}
    else:
        rate = EURO_RATES[transaction["currency"]]
        currency, exact, rates = "EUR", amount / number(rate), {transaction["currency"]: rate}
    top = multiple(exact.numerator * _STATED_SCALE, exact.denominator, "half_even")
    stated = Fraction(top, _STATED_SCALE)
    details = {"conversion": {"unrounded": stated, "rates": rates}}
    return _Rounded(currency, stated, *_steps(exact, definition, currency), details)
