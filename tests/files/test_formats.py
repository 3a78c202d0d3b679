import gzip
import io
import os
import sys
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from halfcent.errors import HalfcentError
from halfcent.files.options import FileOptions
from tests.files.reading import amounts, read_rows, rows
from tests.support.offline import settings_of


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(saved)
    return saved.getvalue()


def parquet(**columns):
    saved = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), saved)
    return saved.getvalue()


FORMS = {
    "csv": b"id,amount\n7,1.005\n",
    "json": b'{"id": 7, "amount": 1.005}\n',
    "xlsx": workbook(a=[["id", "amount"], [7, 1.005]]),
    "parquet": parquet(id=[7], amount=[1.005]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_each_format_is_read_plain_or_gzipped_from_a_file_or_a_pipe(form, pack):
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.write(pack(FORMS[form]))
    with os.fdopen(reading, "rb") as stream:
        piped = list(read_rows(stream, FileOptions(currency="EUR"), settings_of().rulebook))
    for (row,) in (piped, rows(pack(FORMS[form]), currency="EUR")):
        assert (row.content.id, row.content.amount) == ("7", "1.005")


@pytest.mark.parametrize(
    "content",
    [gzip.compress(FORMS["csv"]), FORMS["xlsx"], FORMS["parquet"]],
    ids=["gzip", "xlsx", "parquet"],
)
def test_a_file_that_is_cut_short_stops(content):
    with pytest.raises(HalfcentError, match=r"cut short|cannot be read"):
        rows(content[:-30], currency="EUR")


def test_a_sheets_number_is_the_shortest_decimal_whatever_its_text_cells_use():
    figures = [1.234, 1e-7, "1.234,5", True, date(2026, 3, 2)]
    lines = [[], [None, "Sum"], *([None, figure] for figure in figures)]
    found = amounts(workbook(a=lines), currency="CLP", columns={"amount": "#2"})
    assert found == ["1.234", "0.0000001", "1234.5", "invalid_amount", "invalid_amount"]


def test_an_id_that_a_sheet_has_rounded_is_refused():
    content = workbook(a=[["id", "amount"], [12345678901234567, 1]])
    assert amounts(content, currency="EUR") == ["invalid_field"]


def test_one_of_several_sheets_must_be_named():
    content = workbook(May=[["amount"], [1]], June=[["amount"], [2]], Notes=[["See page 2"]])
    with pytest.raises(HalfcentError, match=r"--sheet: 'May', 'June'\."):
        rows(content, currency="EUR")
    assert amounts(content, currency="EUR", sheet="June") == ["2"]


@pytest.mark.parametrize(
    ("value", "kind", "wanted"),
    [
        (Decimal("1234567890123456789.005"), pyarrow.decimal128(38, 3), "1234567890123456789.005"),
        (Decimal("-1E-12"), pyarrow.decimal256(50, 12), "-0.000000000001"),
        (1.005, pyarrow.float32(), "1.005"),
        (0.1 + 0.2, pyarrow.float64(), "0.30000000000000004"),
        (float("nan"), pyarrow.float64(), "invalid_amount"),
        (None, pyarrow.float64(), "missing_field"),
        (2**62 + 1, pyarrow.int64(), str(2**62 + 1)),
    ],
)
def test_a_parquet_amount_keeps_its_digits(value, kind, wanted):
    content = parquet(
        amount=pyarrow.array([value], kind),
        currency=pyarrow.array(["JPY"]).dictionary_encode(),
        at=[datetime(2026, 3, 2, tzinfo=UTC)],
        tags=[{"team": ["a"]}],
        nothing=[None],
    )
    assert amounts(content, columns={"metadata": "tags"}) == [wanted]


@pytest.mark.parametrize(
    ("form", "module"), [("xlsx", "python_calamine"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_extra_gets_its_install_command(form, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(HalfcentError, match=r"pip install '\.\[files\]'.*pip install 'pyarrow>="):
        rows(FORMS[form])


REFUNDABLE = 'default_policy = "refundable"\ndefault_currency = "EUR"'
REFUND = {"id": "r1", "account": "a", "amount": -1, "currency": "EUR", "refund_of": "c1"}


@pytest.mark.parametrize("column", [*REFUND, "policy", "metadata.tender"])
@pytest.mark.parametrize(
    ("cell", "said"), [("#N/A", "#N/A"), ("#DIV/0!", "#DIV/0!"), ("=1+1", "no saved value")]
)
def test_a_cell_with_an_error_or_an_unworked_formula_makes_a_bad_row(column, cell, said):
    row = REFUND | {column: cell}
    lines = [[], [None, *row], [None, *row.values()]]
    (found,) = rows(workbook(Notes=[["See page 2"]], a=lines), REFUNDABLE, sheet="a")
    assert found.line == 3
    assert found.content.code == ("invalid_amount" if column == "amount" else "invalid_field")
    assert found.content.message.startswith(f"{column}: ")
    assert said in found.content.message


def test_an_error_counts_only_in_a_cell_that_is_read():
    lines = [
        ["id", "amount", "state", "note"],
        ["a", 1, "paid", "#REF!"],
        ["b", "#N/A", "open"],
        ["c", 3, "#N/A"],
        [None, None, None, "#REF!"],
        ["Total", "#N/A", "paid"],
    ]
    found = amounts(workbook(a=lines), currency="EUR", only={"state": ["paid"]})
    assert found == ["1", None, "invalid_field"]
    last = workbook(a=[["amount"], [1], ["#N/A"]])
    assert amounts(last, currency="EUR") == ["1", "invalid_amount"]


@pytest.mark.parametrize("column", ["id", "account", "refund_of"])
def test_an_error_that_was_exported_as_text_names_nothing(column):
    row = REFUND | {column: "#N/A"}
    content = "\n".join(",".join(map(str, cells)) for cells in (row, row.values()))
    assert amounts(content, config=REFUNDABLE) == ["invalid_field"]


def open_document(*lines):
    cell = '<table:table-cell office:value-type="string" office:string-value="{}"/>'
    table = "".join(
        f"<table:table-row>{''.join(map(cell.format, line))}</table:table-row>" for line in lines
    )
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{table}</table:table>')
    return saved.getvalue()


def test_an_empty_amount_refunds_all_only_where_it_cannot_be_an_error():
    lines = [["id", "account", "amount", "refund_of"], ["r1", "a", "", "c1"]]
    assert amounts(workbook(a=lines), config=REFUNDABLE) == [""]
    notes = []
    (row,) = rows(open_document(*lines), REFUNDABLE, on_note=notes.append)
    assert row.content.code == "missing_field"
    assert "xlsx" in row.content.message
    assert "#N/A" in notes[0]
