"""What senders say beside their figures."""

import pytest

from tests.decoding.test_warnings import PRICED, TAXED, doubt_about, invoice, verdict
from tests.support.samples import transaction

GROSS = '[policies.invoice]\nlines = "each"\ntax_included = true\n'
RETURNED = PRICED | {"quantity": "-2"}


@pytest.mark.parametrize(
    ("event", "config", "path"),
    [
        (invoice(TAXED, pricesIncludeTax=True), "", "pricesIncludeTax"),
        (invoice(TAXED, LineAmountTypes="Inclusive"), "", "LineAmountTypes"),
        (invoice(TAXED, taxes_included=False), GROSS, "taxes_included"),
        (invoice(TAXED, customer={"tax_exempt": True}), "", "customer.tax_exempt"),
        (invoice(PRICED, type_code=381), "", "type_code"),
        (invoice(PRICED, charges=[{"amount": 5, "type": "percentage"}]), "", "charges.type"),
        (invoice(PRICED | {"currency": "usd"}), "", "lines.currency"),
        (invoice(PRICED, loyalty_redeemed=10), "", "loyalty_redeemed"),
        (transaction(object="refund"), "", "object"),
        (
            transaction(parts=[{"amount": "1"}, {"amount": "2"}]),
            '[input]\namount = "parts.0.amount"',
            "parts.amount",
        ),
    ],
)
def test_what_contradicts_the_reading_is_in_doubt(event, config, path):
    assert doubt_about(event, config) == ("unread_field", path)


@pytest.mark.parametrize(
    ("event", "path"),
    [
        (invoice(PRICED | {"allowances": [{"amount": "-1"}]}), "lines.allowances.amount"),
        (invoice(RETURNED | {"allowances": [{"amount": "1"}]}), "lines.allowances.amount"),
        (invoice(PRICED, allowances=[{"amount": "-1"}]), "allowances.amount"),
    ],
)
def test_an_allowance_that_adds_is_doubted(event, path):
    assert doubt_about(event) == ("doubtful_field", path)


@pytest.mark.parametrize(
    ("event", "config"),
    [
        (invoice(TAXED, taxes_included=True), GROSS),
        (invoice(PRICED, taxes_included=True, tax_exempt=True), ""),
        (invoice(TAXED, lines=[TAXED, PRICED | {"taxable": False}]), ""),
        (invoice(RETURNED | {"allowances": [{"amount": "-1"}]}, type="credit_note"), ""),
        (invoice(PRICED, refunds={"has_more": True, "data": [{"kind": "refund"}]}), ""),
        (transaction(object="refund") | {"amount": "-1"}, ""),
    ],
)
def test_what_agrees_with_the_reading_stays_quiet(event, config):
    assert verdict(event, f"strict = true\n{config}") == ("quiet",)


def test_a_star_in_ignore_stands_for_any_text():
    config = '[input]\nignore = ["*_set"]'
    assert verdict(invoice(PRICED | {"price_set": {"amount": "5"}}), config) == ("quiet",)
    assert doubt_about(invoice(PRICED | {"price_settled": "5"}), config)[1] == "lines.price_settled"
