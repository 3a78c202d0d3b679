"""Seeded charges, and refunds of them: in part, in full, and of kinds that must be refused."""

from collections import deque
from decimal import Decimal

from tests.support.model import Definition

_DAYS = 36_600  # longer than any run, since the model forgets no charge
POLICIES = {
    "returns": Definition(refundable_days=_DAYS),
    "returns_in_cash": Definition("half_even", "cash", refundable_days=_DAYS),
    "returns_carried": Definition(carry=True, refundable_days=_DAYS),
    "returns_shared": Definition("floor", split=True, refundable_days=_DAYS),
    "returns_pooled": Definition(carry=True, split=True, refundable_days=_DAYS),
    "returns_abroad": Definition("half_even", split=True, fx=True, refundable_days=_DAYS),
}
_WRONG = [
    ({"refund_of": "never-charged"}, "unknown_charge"),
    ({"amount": "-1000"}, "refund_exceeds_charge"),
    ({"amount": "0.01"}, "invalid_amount"),
    ({"currency": "GBP"}, "invalid_field"),
]


class Shop:
    def __init__(self, chance, accounts):
        self._chance = chance
        self._accounts = accounts
        self._open = deque(maxlen=200)  # each is a charge, and what is left of it

    def next(self, identifier):
        """Give a charge or a refund, and the code of its dead letter if all arrive in order."""
        chance = self._chance
        if not self._open or chance.random() < 0.3:
            return self._charge(identifier), None
        entry = chance.choice(self._open)
        charge, left = entry
        refund = {"id": identifier, "refund_of": charge["id"]}
        refund["policy"] = chance.choice(["refundable", charge["policy"]])
        refund |= {name: charge[name] for name in ("account", "customer")}
        refund["currency"] = charge["currency"]
        if chance.random() < 0.1:
            fields, code = chance.choice(_WRONG)
            return refund | fields, code
        size = min(left, Decimal(chance.choice(["0.005", "0.01", "0.515", "3.333333", "25"])))
        if chance.random() < 0.15:
            size = left
            if chance.random() < 0.5:
                del refund["currency"]
        else:
            refund["amount"] = f"-{size}"
        entry[1] -= size
        if not entry[1]:
            self._open.remove(entry)
        return refund, None

    def _charge(self, identifier):
        chance = self._chance
        policy, account = chance.choice(list(POLICIES)), f"acct-{chance.randrange(self._accounts)}"
        amount = f"{chance.choice([0, 1, 40])}.{chance.randrange(100):02}{chance.choice('0459')}1"
        made = {"id": identifier, "account": account, "customer": account, "policy": policy}
        made |= {"amount": amount[: chance.choice([-1, None])], "currency": "USD"}
        if not Decimal(made["amount"]):
            made["amount"] = amount
        if POLICIES[policy].split:
            weights = chance.choice([["1", "3", "3"], ["97.1", "2.9"], ["1", "0", "1"]])
            made["split"] = [{"party": f"p{n}", "weight": w} for n, w in enumerate(weights)]
        if POLICIES[policy].fx:
            pair, rate = chance.choice(
                [("EUR/USD", "1.0837"), ("USD/JPY", "150"), ("USD/CHF", "0.5")]
            )
            made["fx"] = {"pair": pair, "rate": rate}
        self._open.append([made, Decimal(made["amount"])])
        return made


def is_remembered(transaction):
    """Whether it is a charge or a refund, whose id outlasts the duplicate window."""
    return "refund_of" in transaction or transaction.get("policy") in POLICIES
