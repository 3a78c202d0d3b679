"""A refund gives back all that is left only where nothing in it could mean a part."""

import pytest

from tests.support.offline import Offline

POLICY = 'default_policy = "own"\n[policies.own]\nlines = "each"\nrefundable_days = 9\n'
NESTED = '[input]\namount = "money.value"\n'
INVOICE = {"id": "c", "currency": "EUR", "lines": [{"id": "a", "quantity": 10, "unit_price": 10}]}
ONE_UNIT = [{"id": "a", "quantity": "-1"}]

each_strictness = pytest.mark.parametrize("strict", ["", "strict = false\n", "strict = true\n"])


def outcome(fields, strict="", mapping=""):
    offline = Offline(strict + POLICY + mapping)
    offline.one(INVOICE)
    found = offline.one({"id": "r", "refund_of": "c"} | fields)
    return found.get("settled_amount") or (found["code"], found["message"].partition(":")[0])


@each_strictness
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("line_items", ONE_UNIT),
        ("lines", []),
        ("line_ids", ["a"]),
        ("percent", "10"),
        ("share", "10%"),
        ("quantity", -1),
        ("count", 1),
        ("betrag", "5,00"),
        ("total", "10.00 CR"),
        ("sum", "kr. 10"),
        ("refundAll", False),
        ("amout", "-1"),
        ("Amount", "-1"),
        ("refund_amount", 0),
        ("details", {"why": "broken"}),
        ("details", '{"units": 1}'),
        ("transaction", {"amount": "-1"}),
        ("allowances", [{"amount": "1"}]),
        ("split", [{"party": "seller", "percent": "10"}]),
    ],
)
def test_an_unread_number_list_or_object_may_be_its_extent(strict, name, value):
    assert outcome({name: value}, strict) == ("unread_field", name)


@pytest.mark.parametrize(
    ("fields", "path"),
    [
        ({"amount": "-1"}, "amount"),
        ({"money": "-1"}, "money"),
        ({"Money": {"value": "-1"}}, "Money"),
        ({"money": {"Value": "-1"}}, "money.Value"),
        ({"money": {"units": 1}}, "money.units"),
    ],
)
def test_the_way_to_a_mapped_amount_is_searched_too(fields, path):
    assert outcome(fields, mapping=NESTED) == ("unread_field", path)
    assert outcome(fields, mapping=f'{NESTED}metadata = "money"')[0] == "unread_field"


@each_strictness
def test_a_null_amount_is_not_all_that_is_left(strict):
    assert outcome({"amount": None}, strict) == ("missing_field", "amount")
    for money in (None, {"value": None}):
        assert outcome({"money": money}, strict, NESTED) == ("missing_field", "money.value")
    assert outcome({"amount": None, "refund_all": True, "tags": []}, strict) == "-100.00"
    assert outcome({"amount": None, "lines": ONE_UNIT}, strict) == "-10.00"


def test_times_identifiers_words_and_metadata_are_no_extent():
    fields = {"created": 1767225600, "refunded_at": 1767225600.5, "order_id": 17, "ticketNo": "9"}
    fields |= {"reason": "came 3 days late", "notify": True, "lines": None, "metadata": {"n": [1]}}
    assert outcome(fields) == "-100.00"
    assert outcome({"tags": ["x"]}, mapping='[input]\nignore = ["tags"]') == "-100.00"


@pytest.mark.parametrize(
    ("name", "value", "mapping"),
    [
        ("allowances", [{"amount": "15"}], ""),
        ("charges", [{"percent": "5"}], ""),
        ("prepaid", "1", ""),
        ("less", [{"by": 15}], '[input]\nallowances = "less"'),
        ("cut", 15, '[input]\ndiscount_percent = "cut"'),
    ],
)
def test_a_credit_by_line_does_not_pass_over_adjustments_of_its_own(name, value, mapping):
    assert outcome({"lines": ONE_UNIT, name: value}, mapping=mapping) == ("unread_field", name)
    assert outcome({"lines": ONE_UNIT, "allowances": [], "prepaid": "0.00"}) == "-10.00"


@pytest.mark.parametrize("policy", ["own", "floor"])
def test_a_credit_has_an_amount_or_lines_whichever_policy_it_falls_under(policy):
    both = {"lines": ONE_UNIT, "amount": "-10", "currency": "EUR", "policy": policy}
    assert outcome(both, "strict = false\n") == ("invalid_field", "lines")


def test_a_link_that_is_not_mapped_is_found_anywhere_on_the_way_to_the_amount():
    offline = Offline('[input]\namount = "data.money.value"')
    error = offline.one(
        {"id": "r", "currency": "EUR", "data": {"refund_of": "c", "money": {"value": -5}}}
    )
    assert error["message"].startswith("data.refund_of: it is not read")
