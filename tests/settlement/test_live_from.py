"""One app from the pilot into production."""

import pytest

from halfcent.errors import ConfigError
from halfcent.reports.periods import parse_period, period_report
from halfcent.reports.terms import check_app_live_from
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction

BEFORE, AFTER = "2026-11-30T22:59:59Z", "2026-11-30T23:00:00Z"


def config(live_from="2026-12-01", more=""):
    return (
        f'live_from = "{live_from}"\ntime_zone = "Europe/Berlin"\ndefault_policy = "p"\n'
        f'strict = false\n[input]\ntime = "at"\ncharged = "charged"\n'
        f"[policies.p]\nrefundable_days = 365\n{more}"
    )


def sent(identifier, at, amount="10.005", **more):
    return transaction(identifier, amount, account="a", at=at, **more)


def refund(identifier, **more):
    return {"id": identifier, "account": "a", "refund_of": "old", "at": AFTER, **more}


def test_an_event_goes_by_its_own_time_and_the_shadow_is_in_no_books():
    offline = Offline(config())
    assert "shadow" not in offline.one(sent("new", AFTER))
    assert offline.one(sent("old", BEFORE))["shadow"] is True
    assert offline.one(sent("old", AFTER)) is None, "ids run through"
    assert not period_report(offline.totals, parse_period("", "2026-11"))["applied"]
    assert [offline.report[scope][0]["count"] for scope in ("applied", "shadow")] == [1, 1]


def test_a_void_goes_where_its_original_went():
    offline = Offline(config())
    offline.one(sent("old", BEFORE))
    assert offline.one({"id": "v", "account": "a", "void_of": "old", "at": AFTER})["shadow"]


def test_only_the_shadow_settles_an_event_in_doubt():
    offline, lines = Offline(config()), [{"amount": "1"}]
    assert offline.one(sent("old", BEFORE, lines=lines))["shadow"]
    assert offline.one(sent("new", AFTER, lines=lines))["code"] == "unread_field"


def test_a_full_refund_of_a_shadow_charge_gives_back_what_was_charged_and_enters_no_carry():
    offline = Offline(config(more="carry = true"))
    assert offline.one(sent("old", BEFORE, "10.01", charged="10.00"))["settled_amount"] == "10.01"
    too_much = offline.one(refund("r0", amount="-10.02", currency="USD"))
    assert too_much["code"] == "refund_exceeds_charge"
    event = offline.one(refund("r1", refund_all=True))
    assert (event["settled_amount"], event["drift"]) == ("-10.00", "0.01")
    assert "shadow" not in event
    assert offline.one(sent("next", AFTER, "5.00"))["settled_amount"] == "5.00"


@pytest.mark.parametrize(
    ("day", "is_allowed"),
    [("2026-11-11", True), ("2026-12-10", True), ("2026-11-10", False), ("2026-12-11", False)],
)
def test_the_day_moves_but_not_past_an_event(day, is_allowed):
    offline = Offline(config())
    offline.send(sent("old", "2026-11-10"), sent("new", "2026-12-10"))
    moved = settings_of(config(day)).rulebook
    if is_allowed:
        check_app_live_from(moved, offline.totals)
    else:
        with pytest.raises(ConfigError, match="live_from: an event of"):
            check_app_live_from(moved, offline.totals)


def test_it_needs_the_events_own_time():
    with pytest.raises(ConfigError, match=r"live_from.*time"):
        settings_of('live_from = "later"')
