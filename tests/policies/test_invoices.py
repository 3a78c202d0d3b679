import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfcent.errors import ConfigError
from tests.support.offline import LAYOUT, Offline, settings_of
from tests.support.samples import totals, transaction

CONFIG = """
[policies]
included = { lines = "each", tax_included = true }
dollars = { lines = "total", increment = "1" }
coins = { lines = "each", increment = "cash" }
cut = { lines = "each", tax_mode = "truncate" }
strict = { lines = "each", mode = "exact" }
even = { lines = "total", tax = "per_line", mode = "half_even", tax_included = true }
"""
FOUR = [{"amount": amount, "tax_rate": "20"} for amount in ("68.33", "68.33", "57.50", "85.00")]


def invoice(lines, policy="invoice", id="inv", currency="EUR", **more):
    return {"id": id, "currency": currency, "policy": policy, "lines": lines, **more}


def nets(event):
    return [line["net"] for line in event["invoice"]["lines"]]


def test_an_invoice_states_its_lines_and_its_tax_for_each_rate():
    measured = {"quantity": "0.45", "unit_price": "2.54", "tax_rate": "6.0", "tax_category": "S"}
    event = Offline().one(invoice([{"id": "a", "amount": "90.30"}, measured], amount="91.44"))
    assert (event["amount"], event["settled_amount"], event["drift"]) == (
        "91.51158",
        "91.51",
        "-0.00158",
    )
    assert event["invoice"] == {
        "lines": [
            {"id": "a", "net": "90.30", "tax": "0.00"},
            {"id": None, "net": "1.14", "tax": "0.07"},
        ],
        "taxes": [
            {"category": None, "rate": "0", "net": "90.30", "tax": "0.00"},
            {"category": "S", "rate": "6", "net": "1.14", "tax": "0.07"},
        ],
        "net": "91.44",
        "tax": "0.07",
        "rounding_amount": "0.00",
    }


def test_lines_are_fitted_to_their_total_and_an_exact_line_never_moves():
    measured = [{"quantity": q, "unit_price": p} for q, p in (("0.45", "2.54"), ("0.28", "6.87"))]
    event = Offline().one(invoice([{"amount": "90.30"}, *measured], "invoice_total"))
    assert nets(event) == ["90.30", "1.14", "1.93"]


@pytest.mark.parametrize(
    ("lines", "policy", "currency", "net", "rounding", "settled"),
    [
        ([{"amount": "10.00", "tax_rate": 15}] * 3, "included", "EUR", "26.09", "0.00", "30.00"),
        (FOUR, "invoice", "EUR", "279.16", "0.00", "334.99"),
        (FOUR, "invoice_line_tax", "EUR", "279.16", "0.00", "335.00"),
        ([{"amount": "1.39"}] * 3, "dollars", "USD", "4.17", "-0.17", "4.00"),
        ([{"amount": "1.005"}, {"amount": "0.04"}], "coins", "NZD", "1.05", "-0.05", "1.00"),
        ([{"amount": 105, "tax_rate": 10}] * 3, "cut", "JPY", "315", "0", "346"),
        (
            [{"amount": "5.005"}, {"amount": "-5.005"}],
            "invoice_total",
            "EUR",
            "0.00",
            "0.00",
            "0.00",
        ),
    ],
)
def test_each_way_of_billing_gives_its_figure(lines, policy, currency, net, rounding, settled):
    event = Offline(CONFIG).one(invoice(lines, policy, currency=currency))
    found = event["invoice"]["net"], event["invoice"]["rounding_amount"], event["settled_amount"]
    assert found == (net, rounding, settled)


LINES = st.lists(
    st.fixed_dictionaries(
        {
            "quantity": st.decimals(-50, 50, places=2).map(str),
            "unit_price": st.decimals(0, 99, places=3).map(str),
            "tax_rate": st.sampled_from(["0", "7", "19", "5.5"]),
        }
    ),
    min_size=1,
    max_size=8,
)


@given(
    LINES,
    st.sampled_from(
        ["invoice", "invoice_line_tax", "invoice_total", "included", "dollars", "cut", "even"]
    ),
)
def test_an_invoice_adds_up_and_its_credit_note_mirrors_it(lines, policy):
    credited = [line | {"quantity": str(-Decimal(line["quantity"]))} for line in lines]
    (event, note), _ = Offline(CONFIG).send(invoice(lines, policy), invoice(credited, policy, "cn"))
    detail = event["invoice"]
    for name in ("net", "tax"):
        for part in ("lines", "taxes"):
            amounts = [Decimal(entry[name]) for entry in detail[part]]
            assert sum(amounts) == Decimal(detail[name])
            assert [-Decimal(entry[name]) for entry in note["invoice"][part]] == amounts
    settled = sum(Decimal(detail[name]) for name in ("net", "tax", "rounding_amount"))
    assert (
        settled
        == Decimal(event["amount"]) + Decimal(event["drift"])
        == Decimal(event["settled_amount"])
    )
    for line, stated in zip(lines, detail["lines"], strict=True):
        billed = Decimal(stated["net"]) + Decimal(stated["tax"]) * (policy in ("included", "even"))
        assert abs(billed - Decimal(line["quantity"]) * Decimal(line["unit_price"])) < Decimal(
            "0.01"
        )


@pytest.mark.parametrize(
    ("lines", "code", "field"),
    [
        (None, "missing_field", "lines:"),
        ([], "invalid_field", "lines:"),
        ([{"amount": 1}] * 1001, "invalid_field", "lines:"),
        ({"amount": 1}, "invalid_field", "lines:"),
        ([{"amount": 1}, 2], "invalid_field", "lines.1:"),
        ([{}], "missing_field", "lines.0.amount:"),
        ([{"unit_price": 1}], "missing_field", "lines.0.quantity:"),
        ([*FOUR[:3], {"quantity": "two", "unit_price": 1}], "invalid_amount", "lines.3.quantity:"),
        ([{"amount": 1, "tax_rate": "-1"}], "invalid_field", "lines.0.tax_rate:"),
        ([{"amount": 5, "quantity": 2}], "invalid_field", "lines.0.amount:"),
        ([{"quantity": "1e20", "unit_price": "1e20"}], "amount_out_of_range", "lines.0:"),
        ([{"amount": "1e-40", "tax_rate": 1}], "amount_out_of_range", "lines:"),
    ],
)
def test_a_bad_line_is_named(lines, code, field):
    error = Offline().one(invoice(lines))
    assert (error["code"], error["message"].split()[0]) == (code, field)


def test_under_exact_an_invoice_that_needs_rounding_is_rejected():
    assert Offline(CONFIG).one(invoice(FOUR, "strict"))["code"] == "inexact_amount"


def test_an_invoice_whose_event_would_not_fit_is_rejected_and_keeps_its_id(monkeypatch):
    monkeypatch.setattr("tests.support.offline.LAYOUT", LAYOUT._replace(event_bytes_max=30_000))
    offline, lines = Offline(), [{"amount": -99, "tax_rate": 7}]
    assert offline.one(invoice(lines * 1000))["code"] == "too_large"
    assert offline.one(invoice(lines * 550))["settled_amount"] == "-58261.50"
    assert len(offline.raw_events[0]) < 30_000


def test_the_same_id_with_other_lines_is_a_conflict():
    offline = Offline()
    offline.send(invoice(FOUR))
    assert offline.one(invoice([line | {"tax_rate": 20.0} for line in FOUR], amount=1)) is None
    assert offline.one(invoice(FOUR[::-1]))["code"] == "id_conflict"


def test_lines_that_the_policy_does_not_read_are_in_doubt_and_a_compared_one_never_rejects():
    offline = Offline('strict = false\ncompare = ["invoice", "invoice_line_tax", "floor"]')
    plain = [transaction("a", "335", "EUR", lines=FOUR), transaction("b", "1", "EUR", lines="junk")]
    assert [error["code"] for error in Offline().send(*plain)[1]] == ["unread_field"] * 2
    events, _ = offline.send(*plain, invoice(FOUR))
    assert ["invoice" in event for event in events] == [False, False, True]
    assert totals(offline.report) == {
        "invoice": "669.98",
        "invoice_line_tax": "670.00",
        "floor": "670.99",
    }
    assert offline.one(plain[0] | {"lines": []}) is None


def test_a_rule_chooses_it_and_each_field_of_a_line_can_be_mapped():
    config = """
    rules = [{ when = { "metadata.kind" = "bill" }, policy = "invoice" }]
    [input]
    amount_format = "minor_units"
    lines = "doc.items"
    line_quantity = "n"
    line_unit_price = "price.cents"
    line_tax_rate = "vat"
    """
    items = [{"n": 3, "price": {"cents": 333}, "vat": 19}]
    bill = transaction(amount=1189, metadata={"kind": "bill"}, doc=json.dumps({"items": items}))
    events, _ = Offline(config).send(bill, transaction("b", 1))
    assert [event["settled_amount"] for event in events] == ["11.89", "0.01"]


@pytest.mark.parametrize(
    "settings",
    [
        'lines = "each", carry = true',
        'lines = "each", convert_to = "EUR"',
        'lines = "all"',
        'tax = "per_line"',
        "fx = true, carry = true",
        'split = true, convert_to = "EUR"',
    ],
)
def test_a_combination_that_is_not_defined_is_refused(settings):
    with pytest.raises(ConfigError, match=r"policies\.mine"):
        settings_of(f"policies.mine = {{ {settings} }}")


def test_a_users_own_policy_wins_over_a_later_built_in_of_its_name():
    offline = Offline('[policies.invoice]\nmode = "floor"')
    assert offline.one(transaction(policy="invoice"))["settled_amount"] == "3.54"
    assert "invoice" in offline.totals.terms(0)[0].terms.policies
