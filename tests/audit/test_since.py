"""An audit that begins in the middle, where it must first find each running total."""

import json
import random

import pytest

from halfcent.audit.run import audit_log
from tests.audit.test_booking import NOW, App
from tests.support.audit_samples import OTHERS, POLICIES, charge_and_refunds
from tests.support.samples import encoded


@pytest.mark.parametrize("policy", OTHERS)
def test_true_events_pass_from_any_time(policy):
    app, chance, times = App(POLICIES), random.Random(policy), []
    for number in range(60):
        app.now_ms += 1000 * (number < 6)
        times.append(app.now_ms)
        for transaction in charge_and_refunds(chance, f"c{number}", policy):
            app.send(**transaction)
    for since_ms in times[2:6]:
        report = audit_log(app.settings, app.log, since_ms, lambda *_: None)
        assert report.differences == []
        assert 0 < report.checked["settled"] < len(app.events())


def test_a_refund_passes_once_the_old_system_has_paid_back_too_much_of_a_live_charge():
    app = App('live_from = "2027-01-01"\n[input]\ntime = "at"\ncharged = "charged"\n')
    app.send(id="c", account="a", at=NOW, amount="1.15", policy="refundable")
    app.send(account="a", at="2026-11-01", refund_of="c", amount="-0.51", charged="-3.00")
    app.now_ms += 3_600_000
    app.send(at=NOW)
    app.now_ms += 3_600_000
    app.send(account="a", at=NOW, refund_of="c", amount="-0.12")
    last = app.events()[-1]
    assert (last["settled_amount"], last["refund"]["refunded"]) == ("0.00", "0.51")
    report = audit_log(app.settings, app.log, app.now_ms, lambda *_: None)
    assert (report.differences, report.checked["settled"]) == ([], 1)


def test_a_last_credit_of_nothing_passes_once_the_old_system_has_paid_back_too_much():
    app = App(
        'live_from = "later"\ndefault_policy = "p"\n[input]\ntime = "at"\ncharged = "charged"\n'
        '[policies.p]\nlines = "each"\nrefundable_days = 9\n'
    )
    own = {"account": "a", "at": NOW}
    app.send(value=encoded(own | {"id": "i", "currency": "EUR", "lines": [{"amount": "10.00"}]}))
    app.now_ms += 3_600_000
    app.send(**own)
    app.now_ms += 3_600_000
    app.send(**own, refund_of="i", amount="-1.00", charged="-30.00")
    app.send(value=encoded(own | {"id": "rest", "refund_of": "i", "refund_all": True}))
    last = json.loads(list(app.log.read_whole((app.topics.shadow, 0)))[-1].value)
    assert (last["settled_amount"], last["refund"]["refunded"]) == ("0.00", "1.00")
    report = audit_log(app.settings, app.log, app.now_ms, lambda *_: None)
    assert (report.differences, report.only_bounded) == ([], 2)
