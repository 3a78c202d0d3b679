"""Refunds of invoices, and who gives back what of a split."""

from decimal import Decimal

import pytest

from tests.support.offline import Offline

CONFIG = """
default_policy = "billed"
[policies]
billed = { lines = "each", refundable_days = 30 }
till = { lines = "each", refundable_days = 30, increment = "0.05" }
abroad = { lines = "each", refundable_days = 30, fx = true }
shared = { split = true, refundable_days = 30 }
"""
A = {"id": "a", "quantity": "4", "unit_price": "7.50", "tax_rate": "19"}
B = {"id": "b", "amount": "10.00", "tax_rate": "7"}


def charged(**fields):
    offline = Offline(CONFIG)
    event = offline.one({"id": "c", "account": "x", "currency": "EUR"} | fields)
    assert "settled_amount" in event, event
    return offline


def credits(offline, *fields):
    first = offline.report["counts"]["settled"] + offline.report["counts"]["rejected"]
    refund = {"account": "x", "refund_of": "c"}
    return [offline.one(refund | {"id": f"r{n}"} | own) for n, own in enumerate(fields, first)]


def of_line(identifier, quantity):
    return {"lines": [{"id": identifier, "quantity": quantity}]}


def by_amount(amount):
    return {"amount": amount, "currency": "EUR"}


def test_ten_credits_of_one_unit_end_on_the_invoice_and_an_eleventh_is_refused():
    offline = charged(lines=[{"id": "a", "quantity": "10", "unit_price": "17.925"}])
    *events, last = credits(offline, *[of_line("a", "-1")] * 11)
    assert [event["settled_amount"] for event in events] == ["-17.93", "-17.92"] * 5
    assert (events[0]["amount"], events[-1]["refund"]["remaining"]) == ("-17.925", "0.00")
    assert last["code"] == "refund_exceeds_charge"


@pytest.mark.parametrize("tax", [{}, {"tax_rate": "19"}, {"taxes": []}])
def test_a_line_takes_its_part_of_an_allowance_so_all_lines_make_the_invoice(tax):
    offline = charged(lines=[A, B], allowances=[{"amount": "5.00"} | tax])
    events = credits(offline, of_line("a", "-1"), of_line("b", "-1"), of_line("a", "-3"))
    assert sum(Decimal(event["invoice"]["allowances"]) for event in events) == Decimal("-5.00")
    assert events[-1]["refund"]["remaining"] == "0.00"
    (row,) = offline.report["applied"]
    assert (row["settled_total"], row["drift"]) == ("0.00", "0.00")


def test_a_credit_by_amount_keeps_net_and_taxes_in_proportion():
    (event,) = credits(charged(lines=[A, B]), by_amount("-23.20"))
    assert event["invoice"]["lines"] == [
        {"id": "a", "net": "-15.00", "tax": "-2.85"},
        {"id": "b", "net": "-5.00", "tax": "-0.35"},
    ]


def test_many_small_credits_take_tax_as_one_large_one_would():
    events = credits(charged(lines=[B]), *[by_amount("-0.05")] * 107)
    assert sum(Decimal(event["invoice"]["tax"]) for event in events) == Decimal("-0.35")


def test_a_credit_by_amount_goes_by_what_is_left_of_each_line_and_its_own_tax():
    _, event = credits(charged(lines=[A, B]), of_line("b", "-1"), by_amount("-11.90"))
    assert event["invoice"]["taxes"] == [
        {"category": None, "rate": "19", "net": "-10.00", "tax": "-1.90"}
    ]


def test_a_credit_by_amount_leaves_enough_tax_for_the_lines_that_it_leaves():
    tv = {"id": "tv", "quantity": "10", "unit_price": "10", "tax_rate": "20"}
    offline = charged(lines=[{"id": "book", "amount": "1000"}, tv])
    *_, event = credits(offline, of_line("book", "-0.9"), by_amount("-20"), of_line("tv", "-8"))
    assert (event["settled_amount"], event["drift"]) == ("-96.00", "0.00")


def test_the_net_goes_with_its_tax_where_a_voucher_cancels_it_out():
    offline = charged(lines=[A, {"id": "voucher", "amount": "-30.00"}])
    (event,) = credits(offline, by_amount("-2.85"))
    assert [(line["net"], line["tax"]) for line in event["invoice"]["lines"]] == [
        ("-15.00", "-2.85"),
        ("15.00", "0.00"),
    ]


def test_the_last_credit_undoes_the_drift_though_earlier_ones_passed_the_exact_amount():
    offline = charged(lines=[{"amount": amount} for amount in ("11", "0.005", "0.005", "0.005")])
    _, last = credits(offline, by_amount("-11.02"), {})
    assert (last["amount"], last["settled_amount"]) == ("0.005", "-0.01")
    assert Decimal(offline.report["applied"][0]["drift"]) == 0


def test_a_shipping_charge_stays_until_the_rest_is_credited():
    offline = charged(lines=[B], charges=[{"amount": "4.00", "tax_rate": "19"}])
    events = credits(offline, of_line("b", "-1"), {}, {})
    assert [event.get("settled_amount") for event in events] == ["-10.70", "-4.76", None]


def test_cash_rounding_is_given_back_too():
    offline = charged(lines=[{"id": "a", "quantity": "2", "unit_price": "5.01"}], policy="till")
    events = credits(offline, of_line("a", "-1"), by_amount("-4.99"))
    figures = [
        (e["settled_amount"], e["invoice"]["net"], e["invoice"]["rounding_amount"]) for e in events
    ]
    assert figures == [("-5.00", "-5.01", "0.01"), ("-5.00", "-5.01", "0.01")]


def test_a_converted_invoice_is_credited_at_its_own_rate():
    offline = charged(lines=[A, B], policy="abroad", fx={"pair": "EUR/JPY", "rate": "161.5"})
    events = credits(offline, of_line("b", "-1"), {})
    assert [event["settled_amount"] for event in events] == ["-1728", "-5766"]
    assert events[0]["invoice"]["net"] == "-10.00"


@pytest.mark.parametrize(
    ("refunds", "code", "path"),
    [
        ([of_line("z", "-1")], "invalid_field", "lines.0.id"),
        ([of_line("a", "1")], "invalid_field", "lines.0.quantity"),
        ([of_line("a", "-5")], "refund_exceeds_charge", "lines.0.quantity"),
        ([{"lines": [{"id": "a"}]}], "missing_field", "lines.0.quantity"),
        ([of_line("a", "-1") | by_amount("-1")], "invalid_field", "lines"),
        ([of_line("off", "-1")], "invalid_field", "lines"),
        ([of_line("a", "-4")], "refund_exceeds_charge", "lines"),
        ([by_amount("-30"), of_line("b", "-1")], "refund_exceeds_charge", "lines.0.quantity"),
        ([by_amount("-45.22")], "refund_exceeds_charge", "amount"),
    ],
)
def test_a_credit_that_cannot_be_given_is_refused_by_its_path(refunds, code, path):
    offline = charged(lines=[A, B, {"id": "off", "amount": "-1.00", "tax_rate": "19"}])
    error = credits(offline, *refunds)[-1]
    assert (error["code"], error["message"].partition(":")[0]) == (code, path)


def shared(amount, **weights):
    parties = [{"party": party, "weight": weight} for party, weight in weights.items()]
    return charged(amount=amount, policy="shared", split=parties)


def giving(amount, **parts):
    return by_amount(amount) | {"split": [{"party": p, "fixed": part} for p, part in parts.items()]}


def test_small_refunds_are_divided_as_one_large_one_would_be():
    events = credits(shared("100.00", a="97", b="3"), *[by_amount("-0.10")] * 200)
    totals = [sum(Decimal(event["split"][n]["amount"]) for event in events) for n in (0, 1)]
    assert totals == [Decimal("-19.40"), Decimal("-0.60")]


def test_a_refund_may_say_who_gives_back_what_and_the_next_one_evens_it_out():
    offline = shared("120.00", a="110", b="10")
    events = credits(offline, giving("-50", a="45", b="5"), by_amount("-10"), {})
    parts = [[part["amount"] for part in event["split"]] for event in events]
    assert parts == [["-45.00", "-5.00"], ["-10.00", "0.00"], ["-55.00", "-5.00"]]


@pytest.mark.parametrize(
    ("refund", "code", "path"),
    [
        (giving("-11", b="11"), "refund_exceeds_charge", "split.0.fixed"),
        (giving("-11", a="10"), "invalid_field", "split"),
        (giving("-1", z="1"), "invalid_field", "split.0.party"),
        (giving("-1", a="-1"), "invalid_field", "split.0.fixed"),
    ],
)
def test_parts_that_cannot_be_given_back_are_refused(refund, code, path):
    (error,) = credits(shared("120.00", a="110", b="10"), refund)
    assert (error["code"], error["message"].partition(":")[0]) == (code, path)


def test_many_small_credits_take_an_allowance_with_them_as_one_large_one_would():
    offline = charged(lines=[{"id": "a", "amount": "100.00"}], allowances=[{"amount": "5.00"}])
    events = credits(offline, *[by_amount("-0.10")] * 190)
    assert sum(Decimal(event["invoice"]["allowances"]) for event in events) == Decimal("-1.00")


def test_a_sliver_of_a_negative_line_is_no_credit_though_it_rounds_to_zero():
    offline = charged(lines=[A, {"id": "off", "amount": "-0.83"}])
    (error,) = credits(offline, of_line("off", "-0.005"))
    assert (error["code"], error["message"][:26]) == ("invalid_field", "lines: they are a discount")


def test_an_invoice_that_cash_rounding_took_below_zero_is_undone_by_its_credit():
    offline = Offline(
        'default_policy = "p"\n[policies.p]\nlines = "each"\n'
        'increment = "cash"\nrefundable_days = 9'
    )
    invoice = {"id": "i", "currency": "USD", "prepaid": "0.04", "lines": [{"amount": "0.01"}]}
    assert offline.one(invoice)["settled_amount"] == "-0.01"
    assert offline.one({"id": "c", "refund_of": "i"})["settled_amount"] == "0.01"
