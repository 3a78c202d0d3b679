"""The oracle: settlement in fractions, written from the rules and sharing no code with halfcent."""

import hashlib
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from tests.support import model_billing as billing
from tests.support import model_warnings as warnings
from tests.support.model_credits import OpenInvoice
from tests.support.model_invoices import Bill, Refused, exact_gross
from tests.support.model_refunds import Charge
from tests.support.model_rounding import is_tie, multiple, number, stated, written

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
OF_CHARGED = ("checked", "matched", "deviation")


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
    carry: bool | str = False
    convert_to: str | None = None
    lines: str | None = None
    tax: str | None = None
    tax_included: bool = False
    tax_mode: str | None = None
    tax_increment: str | None = None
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
def _all_fields_of(definition):
    """With those that an event may leave out."""
    return fields_of(definition) + ["allowances", "charges", "prepaid"] * bool(definition.lines)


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
        self.billed = defaultdict(Fraction)  # against each of those totals, refunds included
        self.worked_off = 0  # how many amounts have been moved for a refund's drift
        self._carrying = {}  # the definitions, by name and version
        self.warnings = Counter()  # by code
        self.charges = {}  # by account and id, for ever. A refund is there as None
        self.rows = defaultdict(lambda: [Sum() for _ in (*FIGURES, *OF_CHARGED, "applied")])

    def configure(
        self, compare, default_policy="half_away_from_zero", policies=None, strict=None, rules=()
    ):
        """Set the terms from here on. `policies` holds a Definition for each name of one's own.

        A doubt is a warning only where `strict` is False. None stands for unset.
        A rule is a range of times and a policy. It goes by a transaction's `time_ms`.
        """
        self.rules = rules
        self.compare = compare
        self.strict = strict
        self.default_policy = default_policy
        self.policies = BUILT_IN | (policies or {})

    def lacks_a_field(self, transaction):
        """Whether its policy cannot even read it. Then it is neither routed nor a repeat."""
        if self._is_refund(transaction):
            return "amount" in transaction and "currency" not in transaction
        definition = self._definition(transaction)
        fields = fields_of(definition) if definition else ()
        if "lines" not in fields and "amount" not in transaction:
            return True
        return any(field not in transaction for field in fields)

    def content(self, transaction):
        """What a repeat has in common with it."""
        is_refund = self._is_refund(transaction)
        fields = ("amount", "lines", "split") if is_refund else self._fields_read(transaction)
        extras = [billing.by_value(transaction.get(field), field) for field in fields]
        own = transaction["refund_of"] if is_refund else self.amount(transaction)
        return own, transaction.get("currency"), transaction.get("policy"), extras

    def amount(self, transaction):
        definition = self._definition(transaction)
        if definition and definition.lines:
            return exact_gross(transaction, definition.tax_included)
        return number(transaction["amount"])

    def objection(self, transaction):
        """Give the code under which it is rejected for what it leaves unread or unsaid."""
        if self._is_refund(transaction):
            is_unsaid = {"amount", "lines", "refund_all"}.isdisjoint(transaction)
            return "missing_field" if self.strict and is_unsaid else None
        if warnings.is_surely_wrong(transaction, self._fields_read(transaction)):
            return warnings.UNREAD
        return None if self.strict is False else min(self._doubt_codes(transaction), default=None)

    def refusal(self, transaction):
        """Give the code under which the transaction is rejected, if it is."""
        if code := self.objection(transaction):
            return code
        if self._is_refund(transaction):
            return self._refusal_of_refund(transaction)
        return self._refusal_under(self._definition(transaction), transaction)

    def _refusal_under(self, definition, transaction, amount=None):
        if definition is None:
            return "unknown_policy"
        if transaction["currency"] not in CURRENCIES:
            return "unknown_currency"
        if definition.convert_to and transaction["currency"] not in EURO_RATES:
            return "not_convertible"
        for field in fields_of(definition):
            if field not in transaction or (field == "fx" and not billing.other_side(transaction)):
                return "missing_field"
        if definition.carry and transaction.get("account") is None:
            return "missing_field"
        if definition.lines or definition.split:
            amount = self.amount(transaction) if amount is None else amount
            return _code_of(_check, definition, transaction, amount)
        return None

    def excesses(self):
        """By the key of each running total, how much more is billed than it rounds to."""
        found = {}
        for key, billed in self.billed.items():
            total = self.carries[key] if len(key) == 5 else billing.trusted(self.owed[key])
            definition, currency = self._carrying[key[1:3]], key[3]
            rounded = _steps(total, definition, currency)[0] * step_of(
                definition.increment, currency
            )
            found[key] = billed - rounded
        return {key: excess for key, excess in found.items() if excess}

    def deviation(self, transaction):
        """How far a payment or an invoice would settle from its `charged`. This leaves no trace."""
        definition, amount = self._definition(transaction), self.amount(transaction)
        currency = transaction["currency"]
        if definition.carry:
            policy = self._chosen(transaction), version_of(definition)
            total = self.carries.get(("applied", *policy, currency, transaction["account"]), 0)
            after, before = (_steps(t, definition, currency)[0] for t in (total + amount, total))
            count = after - before
        else:
            currency, _, count, *_ = _alone(definition, transaction, amount)
        return count * step_of(definition.increment, currency) - number(transaction["charged"])

    def settle(self, transaction):
        return self.book(transaction).settled

    def check(self, transaction, event):
        """Book the transaction. Gives what its event says and what it should, to be compared."""
        is_refund = self._is_refund(transaction)
        asked = self._as_plain(transaction)[0] if is_refund else transaction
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
        if charged := transaction.get("charged"):
            wanted |= {"charged": number(charged), "deviation": booking.settled - number(charged)}
        found |= {name: number(event[name]) for name in ("charged", "deviation") if name in event}
        if is_refund:
            found["amount"] = number(event["amount"])
        elif "invoice" in booking.details:
            found["amount"], wanted["amount"] = number(event["amount"]), self.amount(transaction)
        if conversion := found["conversion"]:
            found["conversion"] = conversion | {"unrounded": number(conversion["unrounded"])}
        return found, wanted

    def book(self, transaction):
        if self._is_refund(transaction):
            charge = self.charges[transaction.get("account"), transaction["refund_of"]]
            transaction, refund = self._as_plain(transaction)
            amount = transaction["amount"]
            applied = self._book_refund(charge, refund)
            self.charges[transaction.get("account"), transaction["id"]] = None
        else:
            amount = self.amount(transaction)
            self.warnings.update(self._doubt_codes(transaction))
            chosen = self._chosen(transaction)
            applied = self._book("applied", chosen, transaction, amount)
            if self.policies[chosen].refundable_days:
                self._remember(transaction, amount, applied)
        for policy in self.compare:
            if not self._refusal_under(self.policies[policy], transaction, amount):
                self._book("compared", policy, transaction, amount, applied)
        return applied

    def assert_equals(self, report):
        counted = report["counts"].get("warnings", 0)
        assert counted == self.warnings.total(), (counted, self.warnings)
        found = {
            (scope, row["policy"], row["policy_version"], row["currency"]): row
            for scope in ("applied", "compared")
            for row in report[scope]
        }
        assert found.keys() == self.rows.keys(), found.keys() ^ self.rows.keys()
        for key, (*sums, applied) in self.rows.items():
            wanted = dict(zip(FIGURES + OF_CHARGED, map(Sum.total, sums), strict=True))
            wanted["drift"] = wanted["settled_total"] - wanted["unrounded_total"]
            wanted["difference"] = wanted["settled_total"] - applied.total()
            row = dict.fromkeys(OF_CHARGED, 0) | found[key]
            assert {name: Fraction(row[name]) for name in wanted} == wanted, (key, row, wanted)

    def _chosen(self, transaction):
        if "policy" in transaction:
            return transaction["policy"]
        dated = (policy for times, policy in self.rules if transaction["time_ms"] in times)
        return next(dated, self.default_policy)

    def _definition(self, transaction):
        return self.policies.get(self._chosen(transaction))

    def _fields_read(self, transaction):
        definition = self._definition(transaction)
        return _all_fields_of(definition) if definition else ()

    def _doubt_codes(self, transaction):
        if (definition := self._definition(transaction)) is None:
            return []
        invoice = ()
        if definition.lines and not _code_of(_bill, definition, transaction):
            settled = _invoice(definition, transaction)
            step = step_of(definition.increment, settled.currency)
            invoice = _bill(definition, transaction), self.amount(transaction), settled.count * step
        kinds = warnings.kinds_of(transaction, self._fields_read(transaction), *invoice)
        return [code for code, _ in kinds]

    def _is_refund(self, transaction):
        return "refund_of" in transaction and self._definition(transaction)

    def _refusal_of_refund(self, refund):
        if (named := (refund.get("account"), refund["refund_of"])) not in self.charges:
            return "unknown_charge"
        charge = self.charges[named]
        return _code_of(charge.work_out, refund) if charge else "invalid_field"

    def _as_plain(self, sent):
        """Give the plain amount that a compared policy sees of a refund, and the refund itself."""
        charge = self.charges[sent.get("account"), sent["refund_of"]]
        own = {name: sent[name] for name in ("id", "account", "split") if name in sent}
        refund = charge.work_out(sent)
        return own | {"amount": -refund.exact, "currency": charge.transaction["currency"]}, refund

    def _remember(self, transaction, amount, booking):
        definition = self.policies[booking.policy]
        step = step_of(definition.increment, booking.currency)
        scale = 10 ** DECIMALS.get(transaction["currency"], 2)
        bill = definition.lines and _bill(definition, transaction)
        got = {part["party"]: number(part["amount"]) for part in booking.details.get("split", ())}

        shares = {}
        if definition.carry == "party":
            shares = dict(zip(got, billing.exact_shares(amount, transaction["split"]), strict=True))
        got, shares = (billing.by_giver(own, transaction.get("split")) for own in (got, shares))

        def rounded(value):
            own = _alone(definition._replace(lines=None), transaction, value)
            return own.count * step, own.has_tie

        self.charges[transaction.get("account"), transaction["id"]] = Charge(
            transaction,
            booking.policy,
            definition,
            rounded,
            amount=Fraction(bill.gross, scale) if bill else amount,
            exact_left=amount,
            settled=booking.settled,
            units=(step, step_of("minor_unit", booking.currency)),
            scale=scale,
            got=got,
            left=got,
            invoice=OpenInvoice(bill) if bill else None,
            shares=shares,
            shares_left=shares,
        )

    def _book_refund(self, charge, refund):
        definition, charged = charge.definition, charge.transaction
        own = _alone(definition._replace(lines=None), charged, -refund.exact)
        own = own._replace(count=-refund.paid_back / charge.units[0], has_tie=refund.has_tie)
        if credit := refund.credit:
            paid_back = int(refund.paid_back * charge.scale)
            if definition.fx:  # a credit note is in its invoice's currency
                paid_back = charge.invoice.gross_of(credit.taken)
            own.details["invoice"] = charge.invoice.detail(credit, paid_back)
            own = _with_converted_invoice(own, definition, charged) if definition.fx else own
        if refund.parts:
            parts = [-part for part in refund.parts.values()]
            own.details["split"] = _parts_stated(refund.parts, parts, own.currency)
        carrier = "applied", charge.policy, version_of(definition), own.currency
        carrier = *carrier, charged.get("account")
        if definition.carry == "party":
            for party, exact in charge.take_shares(refund).items():
                self.owed[*carrier, party] -= exact
                self.billed[*carrier, party] -= refund.parts[party]
        elif definition.carry:
            self.carries[carrier] -= refund.exact
            self.billed[carrier] -= refund.paid_back
        charge.apply(refund)
        own.details["refund"] = {
            "of": charged["id"],
            "refunded": _text(charge.refunded, own.currency),
            "remaining": _text(charge.settled - charge.refunded, own.currency),
        }
        return self._tally("applied", charge.policy, definition, own)

    def _book(self, scope, policy, transaction, amount, applied=None):
        definition = self.policies[policy]
        version = version_of(definition)
        carrier = scope, policy, version, transaction["currency"], transaction.get("account")
        if definition.carry == "party":
            rounded = self._carried_by_party(definition, transaction, amount, carrier)
        elif definition.carry:
            rounded = self._carried(definition, transaction["currency"], amount, carrier)
        else:
            rounded = _alone(definition, transaction, amount)
        if definition.split and not applied and "split" not in rounded.details:
            rounded.details["split"] = self._split(definition, transaction, rounded, carrier)
        return self._tally(scope, policy, definition, rounded, applied, transaction.get("charged"))

    def _tally(self, scope, policy, definition, rounded, applied=None, charged=None):
        currency, unrounded, count, has_tie, details = rounded
        version, settled = version_of(definition), step_of(definition.increment, currency) * count
        drift = (
            settled.numerator * unrounded.denominator - unrounded.numerator * settled.denominator
        )
        is_checked = bool(charged) and (not applied or applied.currency == currency)
        deviation = settled - number(charged) if is_checked else 0
        figures = (
            1,
            has_tie,
            drift > 0,
            drift < 0,
            unrounded,
            settled,
            is_checked,
            is_checked and not deviation,
            deviation,
            applied.settled if applied and applied.currency == currency else settled,
        )
        for total, figure in zip(self.rows[scope, policy, version, currency], figures, strict=True):
            total.add(figure)
        return Booking(policy, version, currency, unrounded, settled, details)

    def _carried(self, definition, currency, amount, carrier):
        totals = self.carries[carrier], self.carries[carrier] + amount
        self.carries[carrier] += amount
        return _Rounded(
            currency, amount, *self._bill_total(definition, carrier, amount, *totals), {}
        )

    def _bill_total(self, definition, carrier, amount, before, after):
        """Bring what is billed toward the rounded total, by its change and one step more."""
        currency, self._carrying[carrier[1:3]] = carrier[3], definition
        step = step_of(definition.increment, currency)
        (old, _), (new, has_tie) = (_steps(t, definition, currency) for t in (before, after))
        count = int(min(max(new - self.billed[carrier] / step, new - old - 1), new - old + 1))
        count = count if amount and count * amount >= 0 else new - old
        self.billed[carrier] += count * step
        self.worked_off += count != new - old
        return count, has_tie

    def _carried_by_party(self, definition, transaction, amount, carrier):
        currency, names = transaction["currency"], [p["party"] for p in transaction["split"]]
        counts, has_tie = [], False
        shares = billing.exact_shares(amount, transaction["split"])
        for name, share in zip(names, shares, strict=True):
            before = billing.trusted(self.owed[*carrier, name])
            self.owed[*carrier, name] += share
            after = billing.trusted(self.owed[*carrier, name])
            count, tie = self._bill_total(definition, (*carrier, name), share, before, after)
            counts.append(count)
            has_tie |= tie
        parts = [count * step_of(definition.increment, currency) for count in counts]
        details = {"split": _parts_of_charge(transaction, parts, currency)}
        return _Rounded(currency, amount, sum(counts), has_tie, details)

    def _split(self, definition, transaction, rounded, carrier):
        parties, names = transaction["split"], [party["party"] for party in transaction["split"]]
        count, unit, fees = _fees(definition, transaction, rounded)
        if (count or rounded.unrounded) < 0:
            fees = [-fee for fee in fees]
        if definition.carry:
            keys = [(*carrier, name) for name in names]
            owed = [self.owed[key] for key in keys]
            parts, owed = billing.divided_with_carry(count - sum(fees), unit, parties, owed)
            self.owed.update(zip(keys, owed, strict=True))
        else:
            parts = billing.divided(count - sum(fees), parties)
        parts = [(part + fee) * unit for part, fee in zip(parts, fees, strict=True)]
        return _parts_of_charge(transaction, parts, rounded.currency)


class _Rounded(NamedTuple):
    currency: str
    unrounded: Fraction
    count: int | Fraction
    """How many of the policy's increments it settles at. A prepayment may leave a part of one."""
    has_tie: bool
    details: dict


def _code_of(attempt, *arguments):
    try:
        attempt(*arguments)
    except Refused as refused:
        return refused.args[0]
    return None


def _text(value, currency):
    decimals = DECIMALS.get(currency, 2)
    count, rest = divmod(value * 10**decimals, 1)
    assert not rest, "invoices and splits are modelled in whole minor units"
    return written(count, decimals)


def _parts_stated(parties, parts, currency):
    pairs = zip(parties, parts, strict=True)
    return [{"party": party, "amount": _text(part, currency)} for party, part in pairs]


def _parts_of_charge(transaction, parts, currency):
    return [
        {name: party[name] for name in ("party", "refunded_by") if name in party}
        | {"amount": _text(part, currency)}
        for party, part in zip(transaction["split"], parts, strict=True)
    ]


def _steps(value, definition, currency):
    step = step_of(definition.increment, currency)
    top, bottom = value.numerator * step.denominator, value.denominator * step.numerator
    return multiple(top, bottom, definition.mode or "half_away_from_zero"), is_tie(top, bottom)


def _check(definition, transaction, amount):
    """Raises Refused if its invoice or its fees cannot be worked out."""
    if definition.carry == "party":
        billing.exact_shares(amount, transaction["split"])
        return
    rounded = _alone(definition, transaction, amount)
    if definition.split:
        count, _, fees = _fees(definition, transaction, rounded)
        billing.check_fees(fees, abs(count), transaction["split"])
        if definition.carry and not any("weight" in party for party in transaction["split"]):
            raise Refused("invalid_field")


def _fees(definition, transaction, rounded):
    """Give the settled amount and the fees' sizes, in the unit that it is divided in."""
    unit = step_of(definition.increment, rounded.currency)
    total, mode = rounded.count * unit, definition.mode or "half_away_from_zero"
    if total % unit:
        unit = step_of("minor_unit", rounded.currency)
    invoice = rounded.details.get("invoice")
    net = invoice and number(invoice.get("converted", invoice)["net"])
    return total // unit, unit, billing.fees_of(total, unit, transaction["split"], mode, net)


def _alone(definition, transaction, amount):
    """As it settles with no carry."""
    currency = transaction["currency"]
    if definition.lines:
        return _invoice(definition, transaction)
    if definition.fx or (definition.convert_to and currency != "EUR"):
        return _conversion(definition, transaction, amount)
    return _Rounded(currency, amount, *_steps(amount, definition, currency), {})


def _bill(definition, transaction):
    currency = transaction["currency"]
    decimals = DECIMALS.get(currency, 2)
    increment = 1 if definition.fx else int(step_of(definition.increment, currency) * 10**decimals)
    return Bill(transaction, definition, decimals, increment)


def _invoice(definition, transaction):
    bill, currency = _bill(definition, transaction), transaction["currency"]
    exact = exact_gross(transaction, definition.tax_included)
    total, details = Fraction(bill.total, 10**bill.decimals), {"invoice": bill.detail()}
    if definition.fx:
        own = _conversion(definition, transaction, exact)
        count, has_tie = _conversion(definition, transaction, total)[2:4]
        own = own._replace(count=count, has_tie=has_tie, details=own.details | details)
        return _with_converted_invoice(own, definition, transaction)
    count = total / step_of(definition.increment, currency)
    return _Rounded(currency, exact, count, bill.has_tie, details)


def _with_converted_invoice(rounded, definition, transaction):
    settled = rounded.count * step_of(definition.increment, rounded.currency)
    decimals, details = DECIMALS.get(rounded.currency, 2), rounded.details
    details["invoice"] = billing.converted_invoice(
        details["invoice"], transaction, settled, decimals
    )
    return rounded


def _conversion(definition, transaction, amount):
    if definition.fx:
        currency, exact = billing.other_side(transaction), billing.converted(amount, transaction)
        rates = {transaction["fx"]["pair"]: transaction["fx"]["rate"]}
    else:
        rate = EURO_RATES[transaction["currency"]]
        currency, exact, rates = "EUR", amount / number(rate), {transaction["currency"]: rate}
    details = {"conversion": {"unrounded": stated(exact), "rates": rates}}
    return _Rounded(currency, stated(exact), *_steps(exact, definition, currency), details)
