"""What real invoices have: senders' own roundings, stated taxes, stacked discounts and fees."""

import pytest

import halfcent
from tests.support.offline import Offline
from tests.support.offline_audit import Audit

CONFIG = """
[policies.credited]
lines = "each"
refundable_days = 90
[policies.gross]
lines = "each"
tax = "per_line"
tax_included = true
refundable_days = 90
[policies.by_unit]
lines = "each"
tax = "per_unit"
[policies.shared]
lines = "each"
split = true
refundable_days = 90
[policies.abroad]
lines = "each"
fx = true
"""
METERED = {"quantity": "24104515", "unit_price": "0.00000381"}
HUNDRED = {"id": "a", "quantity": "1", "unit_price": "100"}


@pytest.fixture
def settle():
    """Gives an event's outcome, which the audit must agree with."""
    offline, history = Offline(CONFIG), []

    def one(**fields):
        sent = {"id": f"e{len(history)}", "currency": "EUR", "policy": "credited"} | fields
        history.append((offline.one(sent), sent))
        return history[-1][0]

    yield one
    audit = Audit(offline, has_laws=True)
    assert not [f for own, sent in history if "code" not in own for f in audit.faults(own, sent)]
    assert audit.differences_in_charges() == []


def test_a_line_stands_as_its_sender_rounded_it_within_two_minor_units(settle):
    event = settle(lines=[METERED | {"amount": "91.84"}])
    assert (event["settled_amount"], event["drift"]) == ("91.84", "0.00179785")
    assert settle(lines=[METERED | {"amount": "91.82"}])["settled_amount"] == "91.82"
    assert "lines.0.amount" in settle(lines=[METERED | {"amount": "91.81"}])["message"]


def test_a_stated_tax_stands_and_is_credited_in_proportion(settle):
    event = settle(lines=[{"amount": "156.60", "taxes": [{"name": "Sales", "amount": "12.45"}]}])
    assert (event["settled_amount"], event["invoice"]["taxes"][0]["rate"]) == ("169.05", None)
    assert settle(refund_of="e0", amount="-56.35")["invoice"]["tax"] == "-4.15"
    against = settle(lines=[{"amount": "-10", "taxes": [{"amount": "1"}]}])
    assert "other sign" in against["message"]


@pytest.mark.parametrize(
    ("second", "settled"),
    [
        ({"percent": "10"}, "70.00"),
        ({"percent": "10", "compound": True}, "72.00"),
        ({"amount": "500", "capped": True}, "0.00"),
    ],
)
def test_an_allowance_may_go_by_what_the_earlier_ones_left(second, settled, settle):
    allowances = {"allowances": [{"percent": "20"}, second]}
    assert settle(lines=[HUNDRED | allowances])["settled_amount"] == settled
    assert settle(lines=[HUNDRED], **allowances)["settled_amount"] == settled


def test_an_item_may_be_priced_otherwise_than_its_policy(settle):
    lines, shipping = (
        [{"amount": "242", "tax_rate": "15"}],
        {"amount": "75.10", "tax_included": False},
    )
    event = settle(policy="gross", lines=lines, charges=[shipping | {"tax_rate": "25"}])
    assert event["settled_amount"] == "335.88"
    assert "agree with it" in settle(policy="gross", lines=lines, charges=[shipping])["message"]


def test_tax_may_be_rounded_for_one_unit(settle):
    lines = [{"quantity": "2", "unit_price": "100.66", "tax_rate": "16"}]
    assert settle(policy="by_unit", lines=lines)["settled_amount"] == "233.54"
    assert settle(lines=lines)["settled_amount"] == "233.53"


def test_a_charge_is_credited_by_its_id(settle):
    shipping = {"id": "shipping", "amount": "10", "tax_rate": "19"}
    settle(lines=[HUNDRED | {"tax_rate": "7"}], charges=[shipping])
    credit = {"refund_of": "e0", "lines": [{"id": "shipping", "quantity": "-1"}]}
    event = settle(**credit)
    assert (event["settled_amount"], event["invoice"]["tax"]) == ("-11.90", "-1.90")
    assert settle(**credit)["code"] == "refund_exceeds_charge"


@pytest.mark.parametrize(
    ("policy", "settled", "rest"), [("credited", "-21.40", "-21.39"), ("gross", "-20.00", "-19.99")]
)
def test_a_part_of_a_line_is_credited_as_the_line_was_priced(policy, settled, rest, settle):
    settle(policy=policy, lines=[HUNDRED | {"unit_price": "39.99", "tax_rate": "7"}])
    outcomes = [
        settle(refund_of="e0", lines=[{"id": "a", "amount": amount}])
        for amount in ("-20", "-20", "-19.99")
    ]
    assert [own.get("settled_amount") for own in outcomes] == [settled, None, rest]
    assert outcomes[-1]["refund"]["remaining"] == "0.00"


def test_a_fee_may_be_of_the_net_and_be_given_back_by_another(settle):
    fee = {"party": "platform", "percent": "10", "of": "net", "refunded_by": "seller"}
    split = [fee, {"party": "seller", "weight": "1"}]
    event = settle(policy="shared", lines=[HUNDRED | {"tax_rate": "19"}], split=split)
    assert [part["amount"] for part in event["split"]] == ["10.00", "109.00"]
    refund = settle(refund_of="e0", refund_all=True)
    assert [part["amount"] for part in refund["split"]] == ["0.00", "-119.00"]
    assert "no invoice" in settle(policy="split", amount="100", split=split)["message"]


def test_a_converted_invoice_states_its_net_and_tax_in_the_settled_currency(settle):
    lines, rate = [{"amount": "20", "tax_rate": "15"}], {"pair": "USD/EUR", "rate": "0.4007"}
    event = settle(policy="abroad", currency="USD", lines=lines, fx=rate)
    tax = {"category": None, "rate": "15", "net": "8.02", "tax": "1.20"}
    assert event["settled_amount"] == "9.22"
    assert event["invoice"]["converted"] == {"net": "8.02", "tax": "1.20", "taxes": [tax]}


def test_a_compared_policy_does_not_take_a_credited_amount_for_an_invoice():
    policy = {"lines": "each", "refundable_days": 90}
    processor = halfcent.Processor(
        {"default_policy": "own", "compare": ["invoice"], "policies": {"own": policy}}
    )
    processor.settle({"id": "i", "currency": "EUR", "lines": [HUNDRED]})
    processor.settle({"id": "c", "refund_of": "i", "lines": [{"id": "a", "amount": "-5"}]})
    (row,) = processor.report()["compared"]
    assert (row["count"], row["settled_total"]) == (1, "100.00")


def test_stated_taxes_are_added_up_before_they_are_rounded_under_per_rate(settle):
    taxes = [{"amount": amount} for amount in ("1.125", "0.225", "0.9")]
    event = settle(lines=[{"amount": "20", "taxes": [tax]} for tax in taxes])
    assert (event["settled_amount"], event["invoice"]["tax"]) == ("62.25", "2.25")


@pytest.mark.parametrize("policy", ["credited", "gross"])
def test_a_credited_line_takes_the_tax_that_its_sender_states(settle, policy):
    settle(policy=policy, lines=[HUNDRED | {"taxes": [{"rate": "19"}, {"rate": "7"}]}])
    tax = "-6.52" if policy == "credited" else "-5.14"
    credit = settle(refund_of="e0", lines=[{"id": "a", "amount": "-25", "credited_tax": tax}])
    assert credit["invoice"]["tax"] == tax
    assert credit["settled_amount"] == ("-31.52" if policy == "credited" else "-25.00")
    assert settle(refund_of="e0", refund_all=True)["refund"]["remaining"] == "0.00"


def test_a_capped_allowance_takes_nothing_from_a_price_of_the_other_sign():
    line = {
        "quantity": "3",
        "unit_price": "-0.05",
        "allowances": [{"amount": "30", "capped": True}],
    }
    invoice = {"id": "i", "currency": "JPY", "policy": "invoice", "lines": [line]}
    event = Offline("strict = false").one(invoice)
    assert (event["amount"], event["settled_amount"]) == ("-0.15", "0")
