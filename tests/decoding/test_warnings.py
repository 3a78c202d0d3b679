"""Figures that are not read, and those that look mistaken."""

import json
import logging
import re

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.policies.edition import Edition
from halfcent.state.stored import ROW_BYTES_MAX
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded, transaction

LENIENT = "strict = false\n"
PRICED = {"quantity": "2", "unit_price": "5.00"}
TAXED = PRICED | {"tax_rate": "19"}
CHARGE = transaction("c", "100.00", account="a", policy="refundable")
REFUND = {"id": "r", "account": "a", "policy": "refundable", "refund_of": "c"}
PARTY = {"party": "a", "weight": "1"}


def invoice(line, **fields):
    return {"id": "1", "currency": "EUR", "policy": "invoice", "lines": [line]} | fields


def verdict(event, config=""):
    """Gives "rejected", "warned" or "quiet", with the code and the path."""
    offline = Offline(config)
    offline.one(CHARGE | {"amount_cents": "100"})
    before = {(kind.code, kind.path) for kind in offline.totals.warning_kinds()}
    if "code" in (outcome := offline.one(event)):
        return "rejected", outcome["code"], outcome["message"].partition(":")[0]
    kinds = {(kind.code, kind.path) for kind in offline.totals.warning_kinds()} - before
    return ("warned", *min(kinds)) if kinds else ("quiet",)


def doubt_about(event, config=""):
    """Give the code and the path of what is a dead letter, or a warning if `strict` is false."""
    outcome, code, path = verdict(event, LENIENT + config)
    assert outcome == "warned"
    for strict in ("", "strict = true\n"):
        *letter, label = verdict(event, strict + config)
        assert (*letter, re.sub(r"\.\d+", "", label)) == ("rejected", code, path)
    return code, path


@pytest.mark.parametrize(
    ("event", "path"),
    [
        (invoice(TAXED | {"discount": "100"}), "lines.0.discount"),
        (invoice(TAXED | {"discountPercent": 10}), "lines.0.discountPercent"),
        (invoice(TAXED | {"Rabatt": "10 %"}), "lines.0.Rabatt"),
        (invoice(TAXED | {"discounts": [{"id": 1, "amount": 5}]}), "lines.0.discounts.0.amount"),
        (invoice({"amount": "100", "vat": 19}), "lines.0.vat"),
        (invoice(PRICED | {"MwSt_Satz": "19,0"}), "lines.0.MwSt_Satz"),
        (invoice(PRICED | {"tax_rates": [{"percentage": 19}]}), "lines.0.tax_rates.0.percentage"),
        (REFUND | {"refund_amount": "5.00"}, "refund_amount"),
        (REFUND | {"total": 5}, "total"),
        (REFUND | {"refundAmount": 0}, "refundAmount"),
        (REFUND | {"rueckzahlung": "5.00"}, "rueckzahlung"),
    ],
)
def test_a_figure_without_which_the_total_is_surely_wrong_is_always_rejected(event, path):
    assert verdict(event) == verdict(event, LENIENT) == ("rejected", "unread_field", path)


DOUBTED = [
    (invoice(TAXED | {"weight_kg": 2}), "unread_field", "lines.weight_kg"),
    (invoice(TAXED | {"xyz": {"abc": "1.5"}}), "unread_field", "lines.xyz.abc"),
    (invoice({"amount": "9", "discount": "1"}), "unread_field", "lines.discount"),
    (invoice(TAXED | {"tax_amount": "1.90"}), "unread_field", "lines.tax_amount"),
    (invoice(PRICED | {"tax_ids": [1]}), "unread_field", "lines.tax_ids"),
    (invoice(TAXED, shipping=490), "unread_field", "shipping"),
    (invoice(TAXED, verpackung="4.90"), "unread_field", "verpackung"),
    (invoice(TAXED, amount="12.00"), "unread_field", "amount"),
    (transaction(policy="split", split=[PARTY | {"cap": 5}]), "unread_field", "split.cap"),
    (
        transaction(policy="market_rate", fx={"pair": "USD/EUR", "rate": "2", "markup": "0.1"}),
        "unread_field",
        "fx.markup",
    ),
    (transaction(REFUND_OF=7), "unread_field", "REFUND_OF"),
    (CHARGE | {"id": "r", "amount": "-150", "refundOf": "c"}, "unread_field", "refundOf"),
    (
        REFUND | {"amount": "-1", "currency": "USD", "split": [PARTY]},
        "unread_field",
        "split.weight",
    ),
    (invoice(PRICED | {"tax_rate": "0.089"}), "doubtful_field", "lines.tax_rate"),
    (invoice(PRICED | {"taxes": [{"rate": 1900}]}), "doubtful_field", "lines.taxes.rate"),
]


@pytest.mark.parametrize(("event", "code", "path"), DOUBTED)
def test_a_figure_that_may_matter_is_in_doubt_until_it_is_ignored(event, code, path):
    assert doubt_about(event) == (code, path)
    assert verdict(event, f'strict = true\n[input]\nignore = ["{path}"]') == ("quiet",)


@pytest.mark.parametrize(
    "event",
    [
        invoice(TAXED | {"description": "2 chairs", "sku": 12345, "productId": "77", "gift": True}),
        invoice(TAXED | {"discount": "0.00", "vat": None, "discounts": [], "date": "2026-01-05"}),
        invoice(TAXED, created=1767225600, number="42", vat_id="123456", version="1.0", tip=0),
        invoice(TAXED, amount="11.90", metadata={"discount": "5.00"}),
        invoice(TAXED, amount="10"),
        transaction(**{"shop.region": "north"}, policy="split", split=[PARTY]),
        transaction(discount="5.00", refund_of=None, refunded=False, metadata={"refund_of": "c"}),
        REFUND | {"refund_all": True, "created": 1767225600, "reason": "broken"},
    ],
)
def test_harmless_fields_stay_quiet(event):
    assert verdict(event, "strict = true") == ("quiet",)


def test_under_strict_a_refund_of_all_must_say_so():
    assert verdict(REFUND) == verdict(REFUND, LENIENT) == ("quiet",)
    assert verdict(REFUND, "strict = true") == ("rejected", "missing_field", "amount")


def test_an_amount_from_a_name_that_suggests_cents_is_doubted_until_its_format_is_set():
    config, event = '[input]\namount = "amount_cents"', transaction(amount_cents=354)
    assert Offline(config).one(event)["code"] == "doubtful_field"
    offline = Offline(LENIENT + config)
    assert offline.one(event)["settled_amount"] == "354.00"
    assert offline.totals.warnings_by_code() == {"doubtful_field": 1}
    offline.restart('[input]\namount = "amount_cents"\namount_format = "minor_units"')
    assert offline.one(event | {"id": "2"})["settled_amount"] == "3.54"
    assert offline.report["counts"]["warnings"] == 1


def test_a_rate_is_read_in_its_format():
    event = invoice({"amount": "4.99", "tax_rate": "0.089"})
    assert Offline('[input]\ntax_rate_format = "fraction"').one(event)["settled_amount"] == "5.43"


def test_warnings_are_bounded_whatever_names_arrive(caplog):
    offline = Offline(LENIENT)
    junk = [{f"\n{n}-{m}" + "x" * 900: 1 for m in range(30)} for n in range(50)]
    with caplog.at_level(logging.WARNING):
        offline.send(*(invoice(TAXED | names, id=f"{n}") for n, names in enumerate(junk)))
    assert offline.report["counts"]["warnings"] == 50 * 20
    assert len(offline.tables["drift"][b"0/warnings"]) <= ROW_BYTES_MAX
    assert len(caplog.messages) == 32
    assert all(message.isprintable() for message in caplog.messages)


@pytest.mark.parametrize("strict", ["", "strict = true"])
def test_a_repeat_counts_no_warning_and_is_a_duplicate_even_once_it_would_be_refused(strict):
    offline, event = Offline(LENIENT), invoice(TAXED | {"weight_kg": 2})
    offline.send(event, event)
    offline.restart(strict)
    assert offline.one(event) is None
    assert offline.report["counts"] == {"settled": 1, "rejected": 0, "duplicates": 2, "warnings": 1}


def test_what_release_0_2_settled_without_its_allowance_is_still_a_duplicate():
    allowed = invoice(TAXED | {"allowances": [{"percent": "10"}]})
    discounted = invoice(TAXED | {"discount": "10"}, id="2")
    offline = Offline(edition=Edition.V0_2)
    assert [e["settled_amount"] for e in offline.send(allowed, discounted)[0]] == ["11.90"] * 2
    offline.restart()
    assert offline.send(allowed, discounted) == ([], [])
    assert json.loads(offline.tables["drift"][b"0/progress"])["duplicates"] == 2

    # What settles from now on is known with its allowances.
    offline.one(invoice(TAXED, id="3"))
    assert offline.one(allowed | {"id": "3"})["code"] == "id_conflict"


@pytest.mark.parametrize(
    "fields", [{"lines": [PRICED | {"discount": "10"}]}, {"lines": [PRICED], "allowances": "5"}]
)
def test_publish_passes_on_no_lines_that_would_give_a_wrong_total(fields):
    decoder = Decoder(settings_of().rulebook, reads_all=True)
    assert "lines" in decoder.decode(encoded(transaction(lines=[PRICED])), []).extras.values
    assert "lines" not in decoder.decode(encoded(transaction(**fields)), []).extras.values
