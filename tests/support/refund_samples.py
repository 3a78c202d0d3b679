"""Seeded charges, and refunds of them: in part, in full, and of kinds that must be refused."""

from collections import deque
from decimal import Decimal

from tests.support import invoice_samples as samples
from tests.support.model import Definition, Model

_DAYS = 36_600  # longer than any run, since the model forgets no charge
POLICIES = {
    "returns": Definition(refundable_days=_DAYS),
    "returns_in_cash": Definition("half_even", "cash", refundable_days=_DAYS),
    "returns_carried": Definition(carry=True, refundable_days=_DAYS),
    "returns_shared": Definition("floor", split=True, refundable_days=_DAYS),
    "returns_pooled": Definition(carry=True, split=True, refundable_days=_DAYS),
    "returns_abroad": Definition("half_even", split=True, fx=True, refundable_days=_DAYS),
    "returns_by_party": Definition(carry="party", split=True, refundable_days=_DAYS),
    "credits": Definition(lines="each", tax="per_rate", refundable_days=_DAYS),
    "credits_at_the_till": Definition(
        None, "cash", lines="total", tax="per_rate", tax_included=True, refundable_days=_DAYS
    ),
    "credits_by_unit": Definition(lines="each", tax="per_unit", refundable_days=_DAYS),
    "credits_shared": Definition(
        "half_even", "cash", lines="each", tax="per_line", split=True, refundable_days=_DAYS
    ),
    "credits_abroad": Definition(
        "ceiling", lines="total", tax="per_rate", tax_increment="1", fx=True, refundable_days=_DAYS
    ),
}
_CARRIED = [name for name, policy in POLICIES.items() if policy.carry]
_OF_ITS_CHARGE = ("account", "customer", "currency")
_WRONG = [
    {"refund_of": "never-charged"},
    {"amount": "-100000"},
    {"amount": "0.01"},
    {"currency": "GBP"},
    {"lines": [{"id": "no-such-line", "quantity": "-1"}]},
    {"amount": "-0.01", "split": [{"party": "a stranger", "fixed": "0.01"}]},
]


class Shop:
    def __init__(self, chance, accounts):
        self._chance = chance
        self._accounts = accounts
        self._open = deque(maxlen=200)
        self._model = Model()
        self._model.configure((), policies=POLICIES, strict=False)

    def next(self, identifier):
        """Give a charge or a refund, and the code of its dead letter.

        The code holds if all arrive in order, and `strict` is false.
        """
        chance = self._chance
        if not self._open or chance.random() < 0.3:
            made = self._charge(identifier)
            if not (code := self._model.refusal(made)):
                self._model.book(made)
                self._open.append(self._model.charges[made.get("account"), identifier])
            return made, code
        charge = chance.choice(self._open)
        refund = {"id": identifier, "refund_of": charge.transaction["id"]}
        refund["policy"] = chance.choice(["refundable", "floor", charge.policy])
        refund |= {name: own for name, own in charge.transaction.items() if name in _OF_ITS_CHARGE}
        refund |= chance.choice(_WRONG) if chance.random() < 0.1 else self._part_of(charge)
        if "amount" not in refund and chance.random() < 0.3:
            del refund["currency"]
        if not (code := self._model.refusal(refund)):
            self._model.book(refund)
        if charge.asked >= charge.amount:
            self._open.remove(charge)
        return refund, code

    def _part_of(self, charge):
        chance = self._chance
        if chance.random() < 0.15:
            return chance.choice([{}, {"refund_all": True}])
        if charge.invoice and chance.random() < 0.6:
            return {"lines": samples.credited_lines(chance, charge.transaction)}
        if charge.got and chance.random() < 0.2:
            giver = {"party": chance.choice(list(charge.got)), "fixed": "0.10"}
            return {"amount": "-0.10", "split": [giver]}
        left = charge.amount - charge.asked
        size = Decimal(chance.choice(["0.005", "0.01", "0.515", "3.333333", "25"]))
        return {"amount": f"-{min(size, abs(Decimal(left.numerator) / left.denominator)):f}"}

    def _charge(self, identifier):
        chance = self._chance
        policy, account = chance.choice(list(POLICIES)), f"acct-{chance.randrange(self._accounts)}"
        amount = f"{chance.choice([0, 1, 40])}.{chance.randrange(100):02}{chance.choice('0459')}1"
        if chance.random() < 0.4:  # on one account, so that a carry meets refunds and later charges
            policy, account = chance.choice(["returns_carried"] * 3 + _CARRIED), "acct-0"
            amount = chance.choice(["0.0051", "0.0041", "1.0051"])
        made = {"id": identifier, "account": account, "customer": account, "policy": policy}
        made |= {"amount": amount[: chance.choice([-1, None])], "currency": "USD"}
        if not Decimal(made["amount"]):
            made["amount"] = amount
        if not POLICIES[policy].carry and chance.random() < 0.15:
            del made["account"], made["customer"]
        if POLICIES[policy].lines:
            del made["amount"]
            made |= samples.whole_invoice(chance)
        if POLICIES[policy].split:
            made["split"] = parties = samples.parties(chance)
            if chance.random() < 0.3:
                fee = {"party": "agent", "percent": "5", "refunded_by": parties[-1]["party"]}
                parties.insert(0, fee | {"of": "net"} if POLICIES[policy].lines else fee)
        if POLICIES[policy].fx:
            pair, rate = chance.choice(
                [("EUR/USD", "1.0837"), ("USD/JPY", "150"), ("USD/CHF", "0.5")]
            )
            made["fx"] = {"pair": pair, "rate": rate}
        return made


def is_remembered(transaction):
    """Whether it is a charge or a refund, whose id outlasts the duplicate window."""
    return "refund_of" in transaction or transaction.get("policy") in POLICIES
