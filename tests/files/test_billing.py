"""Invoices, fees and warnings in files: what `compare` says, and what `publish` sends."""

import io
import json
import random
from decimal import Decimal

import msgspec
import pyarrow
import pyarrow.parquet
import pytest

from halfcent.cli.commands import compare
from halfcent.cli.parser import parse
from halfcent.cli.sample_traffic import _sample
from halfcent.errors import ConfigError, HalfcentError
from halfcent.records.envelope import UNMAPPED_HEADER
from tests.files.reading import encode_transaction, rows
from tests.integration.test_settling import validator
from tests.support.app import ROOT
from tests.support.offline import Offline

CONFIG = (ROOT / "examples" / "billing.toml").read_text()
EXAMPLES = list(map(json.loads, (ROOT / "examples" / "billing.jsonl").read_text().splitlines()))
LENIENT = "strict = false\n"
OWN_NAMES = """
[input]
lines = "items"
line_discount_percent = "discount"
line_tax_rate = "vat"
line_withheld_rate = "irpf"
surcharge_amount = "shipping"
surcharge_tax_rate = "shipping_vat"
prepaid = "paid"
refund_all = "whole"
tax_rate_format = "fraction"
amount_format = "minor_units"
ignore = ["charges"]
"""
ITEM = {
    "id": "a",
    "quantity": 3,
    "unit_price": 1999,
    "discount": 10,
    "vat": "0.005",
    "irpf": "0.15",
}
SHOP = {"account": "shop", "currency": "EUR"}
MAPPED = [
    SHOP
    | {
        "id": "i",
        "items": [ITEM | {"tax_category": "S"}],
        "shipping": 490,
        "shipping_vat": "0.21",
        "paid": 2000,
        "charges": 2,
    },
    SHOP | {"id": "c1", "refund_of": "i", "items": [{"id": "a", "quantity": -1}]},
    SHOP | {"id": "c2", "refund_of": "i", "whole": True},
]
OUTSIDE_TAX = SHOP | {
    "id": "outside",
    "lines": [
        {
            "quantity": 23,
            "base_quantity": 30,
            "unit_price": "9.99",
            "charges": [{"percent": 5, "base": 10}],
            "taxes": [{"rate": 5}, {"rate": 9, "compound": True}],
        }
    ],
    "allowances": [{"amount": "1.00", "taxes": []}, {"percent": "3"}],
}
REFUNDABLE = 'default_policy = "refundable"\n'


def as_lines(events):
    return "\n".join(map(json.dumps, events))


@pytest.fixture
def compared(tmp_path, capsys):
    def run(content, config, *flags):
        (path := tmp_path / "rows").write_text(content)
        (settings := tmp_path / "halfcent.toml").write_text(config)
        status = compare.run(
            parse(["compare", str(path), "--json", "--config", str(settings), *flags])
        )
        output, notes = capsys.readouterr()
        return status, json.loads(output), notes

    return run


@pytest.mark.parametrize(
    ("events", "config"),
    [([*EXAMPLES, OUTSIDE_TAX], LENIENT + CONFIG), (MAPPED, f"strict = true\n{CONFIG}{OWN_NAMES}")],
    ids=["standard", "mapped"],
)
def test_what_is_published_settles_as_the_original_and_as_compare_shows(compared, events, config):
    direct, worker = Offline(config), Offline(config)
    wanted, errors = direct.send(*events)
    assert (len(wanted), errors) == (len(events), [])
    sent = [
        encode_transaction(row.content) for row in rows(as_lines(events), config, is_published=True)
    ]
    assert worker.send(*sent, headers=[UNMAPPED_HEADER]) == (wanted, [])
    assert compared(as_lines(events), config)[1]["applied"] == worker.report["applied"]
    assert worker.send(*events) == ([], []), "each original is a repeat of what was published"
    for record, event in zip(sent, wanted, strict=True):
        validator("transaction").validate(json.loads(record))
        validator("settled").validate(event)


@pytest.mark.parametrize(
    ("change", "is_valid"),
    [
        ({}, True),
        ({"allowances": [{"amount": "1", "percent": "1"}]}, False),
        ({"charges": [{"amount": "1", "taxes": [{"name": "VAT"}]}]}, False),
        ({"policy": "split", "amount": "15", "split": EXAMPLES[2]["split"], "lines": None}, True),
        ({"prepaid": "much"}, False),
    ],
)
def test_the_schema_and_the_worker_agree(change, is_valid):
    event = EXAMPLES[0] | {"policy": "invoice"} | change
    event = {name: value for name, value in event.items() if value is not None}
    assert validator("transaction").is_valid(event) == is_valid
    assert ("code" not in Offline().one(event)) == is_valid


def test_compare_names_the_lines_of_a_warning_and_counts_each_kind(compared):
    line = {"amount": "1.00", "deposit": "0.25"}
    events = [
        SHOP | {"id": n, "lines": [line | {"tax_rate": "0.19"} if n == 7 else line]}
        for n in range(8)
    ]
    status, report, _ = compared(as_lines(events), CONFIG)
    assert (status, report["counts"]["rejected"]) == (1, 8)
    status, report, notes = compared(as_lines(events), LENIENT + CONFIG)
    assert (status, report["counts"]["warnings"]) == (0, 9)
    assert "line 1: warning: lines.0.deposit: '0.25' is not read" in notes
    assert notes.count("lines.0.deposit") == 5
    assert [row.split() for row in notes.splitlines()[-2:]] == [
        ["unread_field", "lines.deposit", "line", "1", "8"],
        ["doubtful_field", "lines.tax_rate", "line", "8", "1"],
    ]
    assert "Read as JSON: invoices from their lines in 'lines';" in notes
    assert "amount from" not in notes


def test_map_takes_a_path_within_a_line(compared):
    text = as_lines([SHOP | {"id": 1, "lines": [{"quantity": 2, "unit_price": 5, "discount": 10}]}])
    assert compared(text, CONFIG)[0] == 1
    _, report, _ = compared(text, CONFIG, "--map", "line_discount_percent=discount")
    assert report["applied"][0]["settled_total"] == "9.00"
    with pytest.raises(HalfcentError, match="no row has 'rebate'"):
        compared(text, CONFIG, "--map", "line_discount_percent=rebate")
    with pytest.raises(ConfigError, match="that is for JSON"):
        rows("amount,currency,d\n1,EUR,1", columns={"line_discount_percent": "d"})


@pytest.mark.parametrize("name", ["refund_for", "REFUND_OF_ID"])
def test_a_column_of_refunded_charges_that_is_not_read_is_in_doubt(name):
    table = f"id,amount,currency,{name}\nc,5.00,USD,\nr,-9.00,USD,c\n"
    charge, refund = (row.content for row in rows(table, LENIENT))
    assert (charge.warnings, [warning.path for warning in refund.warnings]) == ((), [name])
    assert rows(table)[1].content.refusal.code == "unread_field"
    assert rows(table, f'strict = true\n[input]\nignore = ["{name}"]')[1].content.refusal is None


@pytest.mark.parametrize(
    ("amount", "column", "cell", "config", "outcome"),
    [
        ("", "refund_amount", "5.00", "", "unread_field"),
        ("", "Total", "5", "", "unread_field"),
        ("", "Total", "5", '[input]\nignore = ["Total"]', "0.00"),
        ("", "order_id", "17", "", "0.00"),
        ("", "Qty", "1", "strict = false", "unread_field"),
        ("", "Share", "10%", "", "unread_field"),
        ("-5.00", "Total", "5", "", "95.00"),
        ("", "note", "x", "strict = true", "missing_field"),
        ("", "Refund All", "TRUE", "strict = true", "0.00"),
        ("", "refund_all", "false", "", "missing_field"),
        ("", "refund_all", "perhaps", "", "invalid_field"),
        ("-5.00", "refund_all", "true", "", "invalid_field"),
    ],
)
def test_a_row_refunds_all_only_if_nothing_says_otherwise(
    compared, amount, column, cell, config, outcome
):
    table = f"id,amount,currency,refund_of,{column}\nc,100.00,USD,,\nr,{amount},USD,c,{cell}\n"
    _, report, notes = compared(table, REFUNDABLE + config, "--account", "a")
    total = report["applied"][0]["settled_total"]
    assert total == outcome or (total == "100.00" and f"{outcome} on line 3" in notes)


def test_typed_cells_are_judged_alike():
    columns = {
        "id": ["a", "b"],
        "amount": [None, None],
        "currency": ["USD"] * 2,
        "refund_of": ["c"] * 2,
    }
    columns |= {"total": [Decimal("5.00"), None], "refund_all": [None, True]}
    pyarrow.parquet.write_table(pyarrow.table(columns), file := io.BytesIO())
    unread, whole = (row.content for row in rows(file.getvalue(), f"strict = true\n{REFUNDABLE}"))
    assert (unread.refusal.code, whole.refusal) == ("unread_field", None)
    assert json.loads(encode_transaction(whole))["refund_all"] is True


def test_the_demo_has_whole_invoices_and_fees_that_settle():
    chance = random.Random(0)
    sent = [msgspec.json.encode(_sample(chance, str(number))) for number in range(300)]
    events, errors = Offline().send(*sent)
    assert errors == []
    assert any("due" in event.get("invoice", ()) for event in events)
    assert any(event["split"][0]["party"] == "processor" for event in events if "split" in event)
