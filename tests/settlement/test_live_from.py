"""One app from the pilot into production."""

import msgspec
import pytest

from halfcent.errors import ConfigError
from halfcent.reports.periods import parse_period, period_report
from halfcent.reports.terms import check_app_live_from
from tests.support.offline import Offline, settings_of
from tests.support.offline_audit import Audit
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


@pytest.mark.parametrize(
    ("paid_back", "rest"), [("-5.01", "-5.00"), ("-4.99", "-5.02"), ("-11", "0.00")]
)
def test_the_refunds_end_on_what_the_old_system_really_paid_back(paid_back, rest):
    offline = Offline(config())
    events = [
        sent("old", BEFORE, "10.01", charged="10.01"),
        refund("r0", at=BEFORE, amount="-5.004", currency="USD", charged=paid_back),
        refund("r1", refund_all=True),
    ]
    settled = list(map(offline.one, events))
    assert (settled[-1]["settled_amount"], settled[-1]["refund"]["remaining"]) == (rest, "0.00")
    audit = Audit(offline, has_laws=True)
    assert not any(map(audit.faults, settled, events))
    assert not audit.differences_in_charges()


def test_a_voided_shadow_refund_gives_its_charge_back_what_was_really_paid():
    offline = Offline(config())
    offline.one(sent("old", BEFORE, "10.01", charged="10.01"))
    offline.one(refund("r0", at=BEFORE, amount="-5.004", currency="USD", charged="-5.01"))
    offline.one({"id": "v", "account": "a", "void_of": "r0"})
    assert offline.one(refund("r1", refund_all=True))["settled_amount"] == "-10.01"


def test_a_refund_takes_the_metadata_that_it_lacks_from_a_shadow_charge():
    offline = Offline(config())
    offline.one(sent("old", BEFORE, metadata={"entity": "de", "note": "charge"}))
    asked = refund("r0", amount="-1", currency="USD", metadata={"note": "refund"})
    assert offline.one(asked)["metadata"] == {"entity": "de", "note": "refund"}
    assert offline.one(asked) is None
    assert offline.one(refund("r1", refund_all=True))["metadata"]["entity"] == "de"


@pytest.mark.parametrize("own", [None, {"note": "refund"}])
@pytest.mark.parametrize(
    "false", [{"entity": "fr"}, {"more": 1}, {"entity": None}], ids=["changed", "added", "dropped"]
)
def test_the_audit_holds_a_refunds_metadata_to_its_shadow_charges(own, false):
    offline = Offline(config())
    charge, asked = sent("old", BEFORE, metadata={"entity": "de"}), refund("r", refund_all=True)
    asked |= {"metadata": own} if own else {}
    charge, asked = msgspec.json.encode(charge), msgspec.json.encode(asked)
    charged, refunded = offline.one(charge), offline.one(asked)
    wrong = {name: value for name, value in (refunded["metadata"] | false).items() if value}

    def faults_with(metadata):
        audit = Audit(offline)
        return audit.faults(charged, charge) + audit.faults(
            refunded | {"metadata": metadata}, asked
        )

    assert faults_with(refunded["metadata"]) == []
    (fault,) = faults_with(wrong)
    assert "metadata" in fault
