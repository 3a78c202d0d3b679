"""The audit of whole invoices, fees and credit notes, also across an upgrade."""

import random
from datetime import datetime

import pytest

from tests.integration.test_audit_after_retention import copy_of, expire, next_second, run_audit
from tests.support.app import App
from tests.support.audit_samples import CONFIG, INVOICING, OTHERS, charge_and_refunds

BOUNDED = "held to their charges' bounds"


def now_ms():
    return int(datetime.fromisoformat(next_second()).timestamp() * 1000)


@pytest.fixture(scope="module")
def shop(broker, tmp_path_factory):
    """Each charge with its first refund, and after a checkpoint its other refunds."""
    app, chance = App(broker, tmp_path_factory.mktemp("credits")), random.Random(1)
    app.create_topic(partitions=1)
    app.configure(CONFIG)
    policies = (*INVOICING, *OTHERS) * 8
    made = [charge_and_refunds(chance, f"c{n}", policy) for n, policy in enumerate(policies)]
    rounds = [v for own in made for v in own[:2]], [v for own in made for v in own[2:]]
    try:
        worker, count = app.start().ready(), 0
        for sent in rounds:
            next_second()
            app.produce(sent[:1])
            worker.accounted_for(count + 1)
            app.last_round_ms = now_ms()
            app.produce(sent[1:])
            worker.accounted_for(count := count + len(sent))
        worker.stop()
        app.events = app.settled()
        yield app
    finally:
        app.close()


def test_the_true_history_passes_whole(shop):
    report, _ = run_audit(shop)
    assert (report.differences, report.not_checked) == ([], [])
    assert report.checked["settled"] == len(shop.events) > 200


def test_credits_of_earlier_invoices_are_held_to_their_bounds(shop):
    since, _ = run_audit(shop, since_ms=shop.last_round_ms)
    left, _ = run_audit(shop, copy_of(shop, shop.events, len(shop.events) // 2))
    for report in (since, left):
        assert report.differences == []
        assert 50 < report.checked["settled"] < len(shop.events)
        assert any(BOUNDED in limit for limit in report.not_checked)


def test_the_true_history_passes_once_its_input_has_expired(shop):
    """This comes last, as the others need the input."""
    for offset in (100, None):
        expire(shop, shop.topic, offset)
        report, _ = run_audit(shop)
        assert report.differences == []
        assert any(BOUNDED in limit for limit in report.not_checked)


def test_what_release_0_2_settled_is_judged_by_its_rules(app, release_0_2):
    app.create_topic(partitions=1)
    app.configure("[policies.shared]\nsplit = true\nrefundable_days = 30\n")
    common = {"account": "a", "currency": "EUR", "policy": "shared"}
    invoice = common | {"id": "inv", "policy": "invoice", "lines": [{"amount": "100"}]}
    invoice["allowances"] = [{"amount": "10"}]
    parties = [{"party": "seller", "weight": "97"}, {"party": "platform", "weight": "3"}]
    refunds = [common | {"id": f"r{n}", "amount": "-0.10", "refund_of": "c"} for n in range(20)]
    app.produce([invoice, common | {"id": "c", "amount": "100", "split": parties}, *refunds[:10]])
    old = app.start(env=release_0_2)
    old.accounted_for(12)
    old.stop()

    new = app.start().ready()
    assert run_audit(app)[0].differences == []
    next_second()
    app.produce([invoice, *refunds[10:]])
    assert new.accounted_for(23)["counts"] == {"settled": 22, "rejected": 0, "duplicates": 1}
    events = app.settled()
    assert events[0]["settled_amount"] == "100.00"
    platform = [event["split"][1]["amount"] for event in events[2:]]
    assert (platform[:10].count("-0.01"), platform[10:].count("-0.01")) == (0, 3)
    report, _ = run_audit(app)
    assert (report.differences, report.not_checked) == ([], [])
    assert report.checked == {"settled": 22, "rejected": 0, "duplicates": 1}
    assert run_audit(app, since_ms=now_ms())[0].differences == []
    for expired in (5, 15):
        assert run_audit(app, copy_of(app, events, expired))[0].differences == []
