"""An audit that begins in the middle, where it must first find each running total."""

import random

import pytest

from halfcent.audit.run import audit_log
from tests.audit.test_booking import App
from tests.support.audit_samples import OTHERS, POLICIES, charge_and_refunds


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
