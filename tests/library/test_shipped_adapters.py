"""The documents here are written for these tests, after the senders' references."""

import json
import random
import tomllib
from decimal import ROUND_HALF_UP, Decimal

import pytest

import halfcent
from tests.support.app import ROOT
from tests.support.app import halfcent as command

AT = 1_750_000_000


def of_stripe(kind, name, **fields):
    return {"object": kind, "id": name, "created": AT, "currency": "eur", "livemode": True} | fields


def item(name, amount, tax=0, inclusive=False, percent=None, **fields):
    rate = "txr_1" if percent is None else {"percentage": percent, "display_name": "VAT"}
    taxes = [{"amount": tax, "inclusive": inclusive, "tax_rate": rate}]
    return {"id": name, "amount": amount, "quantity": 1, "tax_amounts": taxes} | fields


def bill(total, tax, *lines, **fields):
    totals = {"total": total, "total_taxes": [{"amount": tax}], "lines": {"data": list(lines)}}
    return of_stripe("invoice", "in_1", status="open", customer="cus_1", **totals) | fields


def note(total, *lines):
    fields = {"status": "issued", "invoice": "in_1", "total": total, "lines": {"data": list(lines)}}
    return of_stripe("credit_note", "cn_1", **fields)


def settled(adapter, *events):
    processor = halfcent.Processor({"adapter": adapter})
    found = [own for event in events for own in processor.settle_all(json.dumps(event).encode())]
    assert not [event for event in found if event.get("warnings")]
    return [(e["settled_amount"], e["invoice"]["tax"] if "invoice" in e else None) for e in found]


def test_a_stripe_invoice_settles_at_its_own_total_and_tax_whatever_its_lines():
    chance = random.Random(1)
    for _ in range(300):
        lines, total, tax = [], 0, 0
        for number in range(chance.randrange(1, 5)):
            amount, is_included = chance.randrange(-2000, 9000), chance.random() < 0.3
            off = chance.choice([0, amount // 10])
            percent = chance.choice([0.25, 7, 19])
            exact = (amount - off) * Decimal(percent) / (100 + Decimal(percent) * is_included)
            own = int(exact.quantize(1, chance.choice([ROUND_HALF_UP, "ROUND_DOWN"])))
            credits = {"pretax_credit_amounts": [{"amount": off}]}
            rate = chance.choice([percent, None])
            lines.append(item(f"il_{number}", amount, own, is_included, rate, **credits))
            total, tax = total + amount - off + own * (not is_included), tax + own
        ((amount, taxed),) = settled("stripe", bill(total, tax, *lines[: chance.randrange(6)]))
        assert (Decimal(amount) * 100, Decimal(taxed) * 100) == (total, tax), lines


def test_a_metered_price_gives_real_drift():
    line = item("il_1", 185, quantity_decimal="1.5", pricing={"unit_amount_decimal": "123.4"})
    event = halfcent.settle(bill(185, 0, line), config={"adapter": "stripe"})
    assert (event["drift"], event["metadata"]) == ("-0.001", {"customer": "cus_1"})


@pytest.mark.parametrize(
    ("currency", "amount"), [("isk", "50"), ("mga", "5000.00"), ("jpy", "5000")]
)
def test_stripes_own_decimals(currency, amount):
    assert settled("stripe", bill(5000, 0, item("il_1", 5000), currency=currency))[0][0] == amount


def test_a_credit_note_takes_the_tax_of_the_lines_that_it_names():
    invoice = bill(2190, 190, item("il_1", 1000, 190, percent=19), item("il_2", 1000))
    named = item("cnli_1", 500, 95, type="invoice_line_item", invoice_line_item="il_1")
    assert settled("stripe", invoice, note(595, named))[1] == ("-5.95", "-0.95")
    custom = item("cnli_1", 219, type="custom_line_item")
    assert settled("stripe", invoice, note(219, custom))[1] == ("-2.19", "-0.19")


def test_only_what_is_owed_settles_and_only_once():
    invoice = bill(100, 0, item("il_1", 100))
    paid = {"object": "event", "data": {"object": invoice | {"status": "paid"}}}
    assert settled("stripe", invoice | {"status": "draft"}, invoice | {"livemode": False}) == []
    assert settled("stripe", invoice, paid) == [("1.00", "0.00")]
    assert settled("stripe", invoice | {"status": "void"}, invoice) == []
    void = invoice | {"status": "void"}
    assert settled("stripe", invoice, void, void, invoice) == [("1.00", "0.00"), ("-1.00", "0.00")]


def test_charges_refunds_and_disputes():
    charge = of_stripe("charge", "ch_1", status="succeeded", captured=True, amount_captured=800)
    refund = of_stripe("refund", "re_1", status="succeeded", charge="ch_1", amount=300)
    out, back = (of_stripe("balance_transaction", f"txn{n}", amount=n) for n in (-500, 500))
    dispute = of_stripe("dispute", "dp_1", charge="ch_1", amount=500, balance_transactions=[out])
    events = [
        charge | {"captured": False, "amount_captured": 0},
        charge,
        refund | {"id": "re_0", "status": "failed"},
        refund | {"id": "re_0"},
        refund | {"status": "pending"},
        refund,
        dispute,
        dispute | {"balance_transactions": [out, back]},
    ]
    amounts = [amount for amount, _ in settled("stripe_payments", *events)]
    assert amounts == ["8.00", "-3.00", "-5.00", "5.00"]


def both(shop, customer):
    return {
        "shop_money": {"amount": shop, "currency_code": "EUR"},
        "presentment_money": {"amount": customer, "currency_code": "USD"},
    }


VAT = {"title": "VAT", "rate": 0.19}
MUGS = {"id": 1, "price": "10.00", "quantity": 2, "tax_lines": [VAT | {"price": "3.42"}]}
ORDER = {
    "id": 7,
    "created_at": "2025-06-01T10:00:00+02:00",
    "financial_status": "paid",
    "currency": "EUR",
    "taxes_included": False,
    "total_price": "26.42",
    "total_tax": "3.42",
    "line_items": [MUGS | {"discount_allocations": [{"amount": "2.00"}]}],
    "shipping_lines": [{"id": 2, "price": "5.00"}],
}


def shopify_refund(paid, currency="EUR"):
    line = {"subtotal_set": both("9.00", "9.90"), "total_tax_set": both("1.71", "1.88")}
    return {
        "id": 7,
        "order_id": 7,
        "created_at": "2025-06-02T10:00:00+02:00",
        "refund_line_items": [line | {"line_item_id": 1}],
        "order_adjustments": [],
        "transactions": [
            {"kind": "refund", "status": "success", "amount": paid, "currency": currency}
        ],
    }


@pytest.mark.parametrize(
    ("refund", "credited"),
    [
        (shopify_refund("10.71"), ("-10.71", "-1.71")),
        (shopify_refund("11.78", "USD"), ("-10.71", "-1.71")),
        (shopify_refund("5.00"), ("-5.00", "-0.65")),
    ],
)
def test_a_shopify_refund_settles_once_at_what_was_paid_back(refund, credited):
    found = settled("shopify", ORDER, refund, ORDER | {"refunds": [refund]})
    assert found == [("26.42", "3.42"), credited]


def test_a_shopify_refund_whose_amount_in_the_shops_currency_is_unknown_is_rejected():
    with pytest.raises(halfcent.Rejected, match="item 1: currency") as caught:
        settled("shopify", ORDER | {"refunds": [shopify_refund("5.00", "USD")]})
    assert [event["settled_amount"] for event in caught.value.settled] == ["26.42"]


@pytest.mark.parametrize(
    "change", [{"test": True}, {"financial_status": "pending"}, {"cancelled_at": "2025-06-01"}]
)
def test_a_shopify_order_that_is_not_owed_does_not_settle(change):
    assert settled("shopify", ORDER | change) == []


def test_the_example_for_odoo_settles_an_invoice_and_skips_a_vendor_bill():
    sample = (ROOT / "examples/adapters/odoo.jsonl").read_bytes()
    config = ROOT / "examples/adapters/odoo.toml"
    assert halfcent.settle(sample, config=config)["settled_amount"] == "103.50"
    assert halfcent.settle(sample.replace(b"out_invoice", b"in_invoice"), config=config) is None


@pytest.mark.parametrize(
    ("event", "adapter"),
    [(ORDER, "shopify"), (bill(0, 0), "stripe"), ({"id": "u", "tokens": 5}, "sender:adapt")],
)
def test_init_proposes_an_adapter(tmp_path, event, adapter):
    (sample := tmp_path / "sample.jsonl").write_text(json.dumps(event))
    command("init", sample, "--config", config := tmp_path / "halfcent.toml")
    assert tomllib.loads(config.read_text())["adapter"] == adapter
    halfcent.Processor(config)


def test_a_shopify_refund_of_only_the_net_is_not_taken_for_a_price_with_tax():
    refund = shopify_refund("9.00")
    refund["refund_line_items"][0]["line_item"] = MUGS
    assert settled("shopify", ORDER, refund)[1][0] == "-9.00"


def test_shopify_items_removed_before_payment_are_credited():
    order = ORDER | {"refunds": [shopify_refund("0") | {"transactions": []}]}
    assert settled("shopify", order | {"total_outstanding": "0.00"})[1] == ("-10.71", "-1.71")
    assert len(settled("shopify", order | {"total_outstanding": "-10.71"})) == 1


def test_a_cancelled_shopify_order_with_a_refund_on_its_way_settles():
    pending, made = shopify_refund("5.00"), shopify_refund("5.00")
    pending["transactions"][0]["status"] = "pending"
    orders = [ORDER | {"cancelled_at": "2025-06-02", "refunds": [own]} for own in (pending, made)]
    assert [amount for amount, _ in settled("shopify", *orders)] == ["26.42", "-5.00"]


def test_a_dispute_settles_what_it_moved_even_after_a_refund_and_in_another_currency():
    charge = of_stripe("charge", "ch_1", status="succeeded", captured=True, amount_captured=800)
    refund = of_stripe("refund", "re_1", status="succeeded", charge="ch_1", amount=300)
    moves = [
        of_stripe("balance_transaction", f"txn{n}", amount=n, currency="usd", exchange_rate=1.1)
        for n in (-880, 220)
    ]
    dispute = of_stripe("dispute", "dp_1", charge="ch_1", amount=800, balance_transactions=moves)
    found = settled("stripe_payments", charge, refund, dispute)
    assert [amount for amount, _ in found] == ["8.00", "-3.00", "-8.00", "2.00"]


@pytest.mark.parametrize(
    ("adapter", "export"), [("stripe", {"object": "list", "data": []}), ("shopify", {"orders": []})]
)
def test_an_export_of_many_documents_is_not_skipped(adapter, export):
    with pytest.raises(halfcent.Rejected, match="publish each"):
        settled(adapter, export)


@pytest.mark.parametrize("is_included", [False, True])
def test_a_part_of_a_line_is_credited_at_the_senders_total_and_tax(is_included):
    invoice = bill(1000 + 190 * (not is_included), 190, item("il_1", 1000, 190, is_included))
    notes, total = [], 250 + 48 * (not is_included)
    for name in ("cn_1", "cn_2"):
        line = item("l", 250, 48, is_included, type="invoice_line_item", invoice_line_item="il_1")
        notes.append(note(total, line) | {"id": name})
    assert settled("stripe", invoice, *notes)[1:] == [(f"{-total / 100:.2f}", "-0.48")] * 2


def test_a_credit_note_that_leaves_out_the_tax_of_its_line_is_rejected():
    line = item("l", 500, type="invoice_line_item", invoice_line_item="il_1")
    with pytest.raises(halfcent.Rejected, match=r"taxes come to -0\.95"):
        settled("stripe", bill(1190, 190, item("il_1", 1000, 190)), note(500, line))


@pytest.mark.parametrize(
    ("version", "amounts"),
    [("2025-02-24.acacia", ["10.00", "-2.00"]), ("2025-03-31.basil", ["8.00", "-2.00"])],
)
def test_what_was_never_captured_is_taken_off_once(version, amounts):
    figures = {"amount": 1000, "amount_captured": 800, "amount_refunded": 200}
    charge = of_stripe("charge", "ch_1", status="succeeded", captured=True, **figures)
    webhook = {"object": "event", "api_version": version, "data": {"object": charge}}
    refund = of_stripe("refund", "re_1", status="succeeded", charge="ch_1", amount=200)
    assert [amount for amount, _ in settled("stripe_payments", webhook, refund)] == amounts
    with pytest.raises(halfcent.Rejected, match="publish the charge's webhook"):
        settled("stripe_payments", charge)


def test_shopify_items_removed_before_payment_are_credited_after_a_later_refund_too():
    removed = shopify_refund("0") | {"id": 6, "transactions": []}
    order = ORDER | {"financial_status": "partially_refunded", "total_outstanding": "0.00"}
    later = shopify_refund("10.71")
    assert len(settled("shopify", order | {"refunds": [removed, later]})) == 3
    for_the_removed = later | {"refund_line_items": []}
    assert len(settled("shopify", order | {"refunds": [removed, for_the_removed]})) == 2
