"""Holding each event against what its sender charged."""

import pytest

from halfcent.settings.load import settings_of_tree
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction

SHADOW = '[input]\ncharged = "paid"\n'


def shadow_figures(report, scope):
    rows = report[scope]
    return {r["policy"]: (r.get("checked"), r.get("matched"), r.get("deviation")) for r in rows}


def test_each_policy_counts_its_matches_and_how_far_the_rest_deviate():
    offline = Offline(SHADOW)
    sent = [
        transaction(1, "3.545", paid="3.54"),
        transaction(2, "1.111", paid=1.11),
        transaction(3),
    ]
    events = offline.send(*sent)[0]
    stated = [(event.get("charged"), event.get("deviation")) for event in events]
    assert stated == [("3.54", "0.01"), ("1.11", "0.00"), (None, None)]
    assert shadow_figures(offline.report, "applied") == {"half_away_from_zero": (2, 1, "0.01")}
    assert shadow_figures(offline.report, "compared")["half_even"] == (2, 2, "0.00")


def test_it_is_no_part_of_a_fingerprint_and_is_read_only_where_it_is_mapped():
    offline = Offline(SHADOW)
    offline.one(transaction(paid="1"))
    assert offline.one(transaction(paid="2")) is None
    assert "charged" not in Offline().one(transaction(charged="1"))
    assert offline.one(transaction(2, paid="x"))["message"].startswith("paid: ")


def test_it_is_in_the_settled_currency_and_the_amounts_format():
    offline = Offline(f'{SHADOW}amount_format = "minor_units"')
    lira = transaction(1, 193627, currency="ITL", policy="eu_euro", paid=10000)
    assert offline.one(lira)["charged"] == "100.00"
    assert shadow_figures(offline.report, "compared")["half_even"] == (None, None, None)


def test_an_event_beyond_the_tolerance_is_rejected_and_leaves_no_trace_in_a_carry():
    offline = Offline(f'charged_tolerance = "0"\ndefault_policy = "carry_forward"\n{SHADOW}')
    paid = ["0.00", "0.00", "0.01", "0.00"]
    events, errors = offline.send(
        *(transaction(n, "0.004", account="a", paid=p) for n, p in enumerate(paid))
    )
    assert [(e["id"], e["settled_amount"]) for e in events] == [
        ("0", "0.00"),
        ("2", "0.01"),
        ("3", "0.00"),
    ]
    assert [error["code"] for error in errors] == ["charged_mismatch"]
    assert offline.one(transaction(1, "0.004", account="a"))["settled_amount"] == "0.01"


def test_a_refund_beyond_the_tolerance_takes_nothing_from_its_charge():
    offline = Offline(f'charged_tolerance = "0.02"\ndefault_policy = "refundable"\n{SHADOW}')
    refund = {"id": "r", "account": "a", "refund_of": "c"}
    events, errors = offline.send(
        transaction("c", "5", account="a"), refund | {"paid": "-4.97"}, refund | {"paid": "-4.98"}
    )
    assert (events[1]["deviation"], errors[0]["code"]) == ("-0.02", "charged_mismatch")


@pytest.mark.parametrize(
    ("rules", "notes"),
    [
        (
            ['currency = "CHF"', 'currency = "CHF", "metadata.t" = "cash"'],
            ["rules[1] (floor) can never apply: rules[0] (floor)"],
        ),
        (['currency = "CHF", "metadata.t" = "cash"', 'currency = "CHF"'], []),
        (
            ['account = "a"', 'account = "b"', 'account = ["a", "b"]'],
            ["rules[2] (floor) can never apply: rules[0] (floor) and rules[1]"],
        ),
        (['account = "a"', 'account = ["a", "b"]'], []),
        (["account = []"], ["rules[0] (floor) can never apply: one of its conditions"]),
    ],
)
def test_a_rule_that_can_never_apply_is_named_with_those_before_it(rules, notes):
    config = "".join(f'[[rules]]\nwhen = {{ {when} }}\npolicy = "floor"\n' for when in rules)
    found = settings_of(config).rulebook.rules_that_never_apply()
    assert [note[: len(start)] for note, start in zip(found, notes, strict=True)] == notes


def test_a_tolerance_with_nothing_to_check_is_warned_of():
    notes = []
    settings_of_tree({"charged_tolerance": "0", "input": {"charged": "paid"}}, notes.append)
    assert notes == []
    settings_of_tree({"charged_tolerance": "0"}, notes.append)
    assert "charged_tolerance checks no event" in notes[0]
