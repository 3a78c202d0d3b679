import random
from decimal import Decimal

import msgspec
import pytest

from halfcent.audit.recompute.arithmetic import Calculator, units
from halfcent.audit.recompute.refunds import Balance, take_refund, without_charge
from halfcent.records.event import SettledEvent
from tests.policies import test_refunds as samples
from tests.support.offline import Offline, settings_of

CONFIG = f"""{samples.CONFIG}
till = {{ refundable_days = 9, increment = "0.05", via_minor_unit = true, carry = true }}
"""
RATE = {"pair": "EUR/USD", "rate": "1.0837"}
RULEBOOK = settings_of(CONFIG).rulebook


@pytest.mark.parametrize("policy", RULEBOOK.terms.policies)
def test_the_audit_and_the_worker_agree_on_any_refunds(policy):
    rng, rate = random.Random(policy), tuple(RATE.values()) if "abroad" in policy else None
    calculator = Calculator(RULEBOOK.policies[policy], "USD", RULEBOOK.decimals, rate)
    values, charges = [], {}
    for n in range(30):
        size, split = rng.randint(1, 400), samples.parties(*rng.choices([1, 1, 3], k=3))
        values.append(
            samples.charge(str(Decimal(size) / 1000), f"{n}", policy, fx=RATE, split=split)
        )
        for m in range(4):
            asked = Decimal(rng.randint(1, size)) / -2000
            values.append(samples.refund(f"{n}-{m}", str(asked), f"{n}"))
        values.append(samples.refund(f"{n}-rest", of=f"{n}"))
    events = Offline(CONFIG).send(*values)[0]
    assert len(events) > 100
    for event in msgspec.json.decode(msgspec.json.encode(events), type=list[SettledEvent]):
        amount, settled = units(event.amount), units(event.settled_amount)
        if not event.refund:
            left = {part.party: units(part.amount) for part in event.split or ()}
            charges[event.id] = Balance(0, policy, "USD", rate, amount, settled, left)
            continue
        of = event.refund.of
        for result, *details in (
            take_refund(calculator, charges[of], of, amount),
            without_charge(calculator, event, of, amount),
        ):
            assert (result.settled, *details) == (settled, event.refund, event.split, [])
