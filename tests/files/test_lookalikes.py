"""Totals and signs in disguise, and honest columns that only look like them."""

import pytest

from halfcent.errors import HalfcentError
from tests.files.reading import amounts

BAD = "malformed_record"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("date,text,amount\n2026-01-01,Brought forward,9\n2026-01-02,a,1", ["1"]),
        ("date,text,amount\n2026-01-01,Opening balance 1/1/26,9\n2026-01-02,a,1", ["1"]),
        (
            "date,type,amount\n2026-01-01,a,1\n2026-01-01,b,2\n2026-01-01,InvoiceTotal,3",
            ["1", "2", BAD],
        ),
        ("id,name,amount\n11,a,1\n12,b,2\n2,Total,3", ["1", "2", BAD]),
        ("name,amount\na,1.0041\nb,2.003\n,3.01", ["1.0041", "2.003", BAD]),
        ("name,currency,amount\na,USD,1\nb,EUR,5\nc,USD,2\n,USD,3", ["1", "5", "2", BAD]),
        ("amount,refunded_date\n1,2026-01-01\n2,", ["1", "2"]),
        ("amount,Card Funding,country\n1,credit,IN\n2,debit,AF", ["1", "2"]),
        ("amount,type\n1,Direct Debit\n2,Direct Debit", ["1", "2"]),
    ],
)
def test_totals_are_caught_and_transactions_are_kept(content, expected):
    assert amounts(content, currency="USD") == expected


@pytest.mark.parametrize(("figures", "line"), [("6 1 2 3", 2), ("1 2 3 6 5", 5)])
def test_a_sum_that_is_counted_is_noted(figures, line):
    notes = []
    amounts("\n".join(["amount", *figures.split()]), currency="USD", on_note=notes.append)
    assert any(note.startswith(f"line {line} is the sum") for note in notes)


@pytest.mark.parametrize(
    ("name", "debit", "credit"),
    [("type", "ACH_DEBIT", "ACH_CREDIT"), ("way", "Money out", "Money in"), ("Sign", "-1", "1")],
)
def test_marks_in_phrases_and_numbers_stop_and_the_advice_reads_them(name, debit, credit):
    content = f"amount,{name}\n1,{debit}\n2,{credit}"
    with pytest.raises(HalfcentError, match=f"sign={name}"):
        amounts(content, currency="USD")
    assert amounts(content, currency="USD", columns={"sign": name}) == ["-1", "2"]


def test_a_fraction_of_a_minor_unit_is_bad_in_json_too():
    content = '{"amount": "10.50"}\n{"amount": 1050}'
    assert amounts(content, currency="USD", minor_units=True) == ["invalid_amount", "10.50"]


@pytest.mark.parametrize(
    "marks",
    ["DEBIT,DEBIT", "DEBIT,DEBIT,FEE", "Dr,n/a", "POS_DEBIT", "Money out", "Direct Debit,DEBIT"],
)
def test_debit_marks_with_no_credit_stop_unless_the_amounts_are_negative(marks):
    def content(sign):
        return "id,amount,type\n" + "".join(
            f"{n},{sign}5,{mark}\n" for n, mark in enumerate(marks.split(","))
        )

    with pytest.raises(HalfcentError, match="--map sign=type"):
        amounts(content(""), currency="USD")
    assert set(amounts(content("-"), currency="USD")) == {"-5"}


@pytest.mark.parametrize(
    ("marks", "count"),
    [("ACH_DEBIT,ACH_DEBIT", 1), ("D,D,X", 1), ("DEBIT,PIX,CASH", 1), ("S,M", 0), ("-,-", 0)],
)
def test_what_may_be_debit_marks_or_a_way_to_pay_is_noted(marks, count):
    notes = []
    content = "id,amount,type\n" + "".join(f"{n},5,{m}\n" for n, m in enumerate(marks.split(",")))
    assert set(amounts(content, currency="USD", on_note=notes.append)) == {"5"}
    assert sum("--map sign=type" in note for note in notes) == count
