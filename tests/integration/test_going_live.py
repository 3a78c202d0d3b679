"""From the shadow to the real thing, and changes of configuration, on real Kafka."""

import json
import re

from tests.support.samples import transaction
from tests.support.waiting import wait_until

TIMED = '[input]\ntime = "at"\ncharged = "charged"\n[policies.p]\nrefundable_days = 365\n'


def test_a_pilot_goes_live_and_refunds_what_the_old_system_charged(app):
    app.create_topic(partitions=2)
    app.configure(f'live_from = "later"\ndefault_policy = "p"\n{TIMED}')
    old = transaction("old", "10.005", account="a", at="2026-11-10", charged="10.00")
    app.produce([old])
    worker = app.start()
    worker.accounted_for(1)
    worker.stop()

    app.configure(f'live_from = 2026-11-10\ndefault_policy = "p"\n{TIMED}')
    assert (refusing := app.start()).process.wait(60) == 2
    assert "live_from: an event of 2026-11-10 has settled to the shadow" in refusing.log
    app.configure(f'live_from = 2026-12-01\ndefault_policy = "p"\n{TIMED}')
    assert 'live_from: \\"later\\" -> ' in json.dumps(app.json("doctor"))
    refund = {"id": "r", "account": "a", "refund_of": "old", "refund_all": True, "at": "2026-12-02"}
    app.produce([old, refund])
    app.start().accounted_for(3)
    assert [(e["id"], e["settled_amount"]) for e in app.settled()] == [("r", "-10.00")]
    assert len(app.read(f"{app.topic}.settled.shadow")) == 1
    assert app.json("audit")["ok"]
    *_, change = app.json("policies", "--history")
    assert change["changes"] == [{"setting": "live_from", "from": "later", "to": "2026-12-01"}]


def test_two_configurations_at_once_are_told(app):
    def terms_differ(worker):
        return re.findall(r"^halfcent_terms_differ (\d)", worker.get("/metrics")[1], re.M)

    app.create_topic(partitions=2)
    first = app.start().ready()
    wait_until(lambda: terms_differ(first) == ["0"], "the metric")
    second = app.start(env={"HALFCENT_DEFAULT_POLICY": "half_even"})
    wait_until(lambda: terms_differ(first) == ["1"], "the terms to differ")
    assert "default_policy" in first.dashboard()["differing_terms"][0]
    assert '-> "half_even"' in second.log
    second.stop()
    wait_until(lambda: terms_differ(first) == ["0"], "the terms to agree again")
