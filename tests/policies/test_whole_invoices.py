"""Allowances, charges, several taxes and prepayments, by figures that were worked out by hand."""

import pytest

from tests.support.offline import Offline

CONFIG = """
[policies]
rupees = { lines = "each", tax_increment = "1" }
gross = { lines = "each", tax_included = true }
till = { lines = "each", increment = "0.05" }
shared_till = { lines = "each", increment = "0.05", split = true }
abroad = { lines = "each", fx = true }
"""
VAT = {"name": "VAT", "rate": "21"}


def invoice(*lines, policy="invoice", **fields):
    return {"id": "inv", "currency": "EUR", "policy": policy, "lines": list(lines)} | fields


def priced(quantity, unit_price, **fields):
    return {"quantity": quantity, "unit_price": unit_price} | fields


def settle(event):
    return Offline(CONFIG).one(event)


def test_an_invoice_with_an_allowance_a_charge_a_withheld_tax_and_a_prepayment():
    taxes = [VAT, {"name": "IRPF", "rate": "15", "withheld": True}]
    line = priced("3", "19.99", id="a", allowances=[{"percent": "10"}], taxes=taxes)
    event = settle(invoice(line, charges=[{"amount": "4.90", "taxes": [VAT]}], prepaid="20.00"))
    assert (event["amount"], event["settled_amount"]) == ("71.23633", "71.23")
    irpf = {"category": None, "rate": "15", "net": "53.97", "tax": "8.10", "name": "IRPF"}
    assert event["invoice"] == {
        "lines": [{"id": "a", "net": "53.97", "tax": "11.33"}],
        "taxes": [
            {"category": None, "rate": "21", "net": "58.87", "tax": "12.36", "name": "VAT"},
            irpf | {"withheld": True},
        ],
        "net": "58.87",
        "tax": "12.36",
        "rounding_amount": "0.00",
        "allowances": "0.00",
        "charges": "4.90",
        "withheld": "8.10",
        "prepaid": "20.00",
        "due": "43.13",
    }


TWO_RATES = {"amount": "30.00", "tax_rate": "19"}, {"amount": "10.00", "tax_rate": "7"}
HALVES = [{"name": name, "rate": "9"} for name in ("CGST", "SGST")]
COMPOUND = [{"name": "GST", "rate": "5"}, {"name": "QST", "rate": "9.5", "compound": True}]


@pytest.mark.parametrize(
    ("event", "figures"),
    [
        (invoice(priced("2.25", "64.22", allowances=[{"percent": "100"}])), {"due": "0.00"}),
        (invoice(priced("2.25", "64.22", allowances=[{"amount": "144.50"}])), {"due": "0.00"}),
        (
            invoice(priced("50", "128.49", base_quantity="100", allowances=[{"percent": "10"}])),
            {"due": "57.82"},
        ),
        (invoice({"amount": "216", "taxes": HALVES}, policy="rupees"), {"due": "254.00"}),
        (
            invoice({"amount": "156087", "taxes": [{"rate": "4.5", "withheld": True}]}),
            {"tax": "0.00", "withheld": "7023.92", "due": "149063.08"},
        ),
        (
            invoice(priced("2", "3950"), priced("23", "3950", base_quantity="30")),
            {"due": "10928.33"},
        ),
        (
            invoice(*TWO_RATES, allowances=[{"amount": "5.00"}]),
            {"net": "35.00", "tax": "5.60", "allowances": "5.00"},
        ),
        (invoice(*TWO_RATES, charges=[{"percent": "10", "taxes": []}]), {"due": "50.40"}),
        (invoice({"amount": "100", "taxes": COMPOUND}), {"tax": "14.98"}),
        (
            invoice({"amount": "118", "taxes": HALVES}, policy="gross"),
            {"net": "100.00", "tax": "18.00"},
        ),
        (
            invoice({"amount": "10.00"}, prepaid="3.02", policy="till"),
            {"due": "7.00", "rounding_amount": "0.02"},
        ),
        (
            invoice(*[priced("1", "0.005", base_quantity="3")] * 3, policy="invoice_total"),
            {"due": "0.01"},
        ),
    ],
)
def test_the_figures_of_an_invoice(event, figures):
    stated = settle(event)["invoice"]
    assert {name: stated[name] for name in figures} == figures


def test_a_converted_invoice_has_its_total_converted_once():
    fx = {"pair": "USD/INR", "rate": "89.7"}
    event = settle(invoice(priced("170", "99.07"), policy="abroad", currency="USD", fx=fx))
    assert (event["settled_amount"], event["settled_currency"]) == ("1510718.43", "INR")
    assert event["invoice"]["net"] == "16841.90"
    small = settle(invoice({"amount": "0.005"}, policy="abroad", currency="USD", fx=fx))
    assert (small["settled_amount"], small["drift"]) == ("0.90", "0.451500000000000000")


def test_a_total_that_a_prepayment_takes_off_the_increment_is_still_split_whole():
    halves = [{"party": name, "weight": "1"} for name in "ab"]
    event = settle(invoice({"amount": "10"}, prepaid="3.02", policy="shared_till", split=halves))
    assert [part["amount"] for part in event["split"]] == ["5.01", "5.01"]


def test_fields_that_say_nothing_leave_the_event_and_its_fingerprint_as_they_were():
    offline, line = Offline(), priced("2", "1.005", tax_rate="19")
    assert "due" not in offline.one(invoice(line))["invoice"]
    line |= {"base_quantity": "1", "allowances": [], "taxes": []}
    assert offline.one(invoice(line, charges=[], prepaid="0.00")) is None
    assert offline.one(invoice(line, prepaid="1"))["code"] == "id_conflict"


@pytest.mark.parametrize(
    ("event", "path"),
    [
        (invoice(priced("1", "1", base_quantity="0")), "lines.0.base_quantity"),
        (invoice({"amount": "1", "allowances": [{"amount": "1"}]}), "lines.0.allowances"),
        (invoice(priced("1", "1", allowances=[{}])), "lines.0.allowances.0.amount"),
        (invoice(priced("1", "1", charges=[{"percent": "x"}])), "lines.0.charges.0.percent"),
        (invoice({"amount": "1", "tax_rate": "7", "taxes": [VAT]}), "lines.0.taxes"),
        (invoice({"amount": "1", "taxes": [VAT] * 11}), "lines.0.taxes"),
        (invoice({"amount": "1", "taxes": [{"name": "VAT"}]}), "lines.0.taxes.0.rate"),
        (invoice({"amount": "1", "taxes": [VAT | {"withheld": "no"}]}), "lines.0.taxes.0.withheld"),
        (invoice({"amount": "1", "taxes": COMPOUND}, policy="gross"), "lines.0.taxes.1.compound"),
        (invoice({"amount": "2"}, {"amount": "-1"}, charges=[{"amount": "1"}]), "charges.0"),
        (
            invoice({"amount": "1"}, allowances=[{"amount": "1", "percent": "1"}]),
            "allowances.0.percent",
        ),
        (invoice({"amount": "1"}, allowances="5.00"), "allowances"),
        (invoice({"amount": "1"}, prepaid="0.005"), "prepaid"),
        (invoice(*(priced("1", "1", base_quantity=f"{10**20 + n}") for n in range(40))), "lines"),
    ],
)
def test_a_malformed_field_is_a_dead_letter_that_names_its_path(event, path):
    assert settle(event)["message"].startswith(f"{path}: ")


def test_every_field_can_be_mapped_and_one_plain_figure_is_enough():
    config = """[input]
        lines = "items"
        line_discount_percent = "rabatt"
        line_taxes = "tax_lines"
        tax_rate = "pct"
        discount_amount = "coupon"
        charges = "shipping"
        charge_amount = "price"
        charge_taxes = "tax_lines"
        amount_format = "minor_units"
        tax_rate_format = "basis_points"
    """
    item = priced(2, 5000, rabatt=10, tax_lines=[{"pct": 1900}])
    event = {"id": "1", "currency": "EUR", "policy": "invoice", "items": [item], "coupon": 1000}
    offline = Offline(config)
    assert (
        offline.one(event | {"shipping": [{"price": 490, "tax_lines": []}]})["invoice"]["due"]
        == "100.10"
    )
    assert "warnings" not in offline.report["counts"]


def test_an_included_taxs_odd_cent_goes_by_the_lines_taxes_and_not_by_their_order():
    offline = Offline('[policies]\ngross = { lines = "each", tax_included = true }')
    lines = [
        {"amount": "10.03", "taxes": [{"name": "VAT", "rate": "20"}, {"name": town, "rate": "2"}]}
        for town in ("east", "west")
    ]
    for name, ordered in [("forward", lines), ("backward", lines[::-1])]:
        event = offline.one({"id": name, "currency": "EUR", "policy": "gross", "lines": ordered})
        nets = {tax["name"]: tax["net"] for tax in event["invoice"]["taxes"]}
        assert nets == {"VAT": "16.45", "east": "8.22", "west": "8.23"}
