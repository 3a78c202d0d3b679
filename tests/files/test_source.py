import json
import os

import pytest

from halfcent.errors import HalfcentError
from halfcent.files.options import FileOptions
from tests.files.reading import amounts, read_rows, rows
from tests.support.offline import settings_of
from tests.support.samples import transaction

CLEAN = "id,amount,currency,note\na,1234.565,EUR,café\nb,-1.50,EUR,\n"
AMOUNTS = ["1234.565", "-1.50"]
OBJECTS = [transaction("a", "1234.565", "EUR"), transaction("b", "-1.50", "EUR")]
JSON_LINES = "\n".join(map(json.dumps, OBJECTS))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", ", ")),
        "sep=;\nid;amount;currency\na;1.234,565;eur\nb;-1,50;eur",
        'Statement\nAmount,12.50\n\n ID ,Amount ,CURRENCY\n,,\na,"1,234.565",EUR\nb,(1.50),EUR\n',
        "id;amount;currency\na;1\u202f234,565 €;EUR\nb;\u22121,50 EUR;EUR\nTotal;1233,065;\n",
        "id;amount;currency\na;€ 1'234.565;EUR\nid;amount;currency\nb;1.50-;EUR".encode("cp1252"),
        'id,amount,currency\n="a",1.234565E+03,EUR,\nb,-€1.50,EUR,\n\x1a',
        "// exported\n" + ",\r\n\r\n".join(map(json.dumps, OBJECTS)),
        JSON_LINES.encode("utf-16"),
        json.dumps(OBJECTS),
        *(f"{fence}\n{JSON_LINES}\n```\n" for fence in ("```", "```jsonl", "\n``` JSON")),
        f"```json\r\n{json.dumps(OBJECTS, indent=2)}\r\n```",
        "".join(f"```json\n{json.dumps(item, indent=2)}\n```\n" for item in OBJECTS),
        f"```csv\n{CLEAN}```\n",
        json.dumps(OBJECTS, indent=2),
        "\n".join(json.dumps(item, indent=2) for item in OBJECTS),
    ],
)
def test_each_way_of_saving_gives_the_clean_files_amounts(content):
    assert amounts(content, is_published=True) == AMOUNTS


@pytest.mark.parametrize(
    ("content", "options", "wanted"),
    [
        ("amount\n3.545\n1.005", {}, ["3.545", "1.005"]),
        ("amount\n3,545\n1,5", {}, ["3.545", "1.5"]),
        ("amount\n3,545\n1.5", {}, ["3545", "1.5"]),
        ("amount;x\n3.545\n1.000,5", {}, ["3545", "1000.5"]),
        ("amount\n12,34,567.5\n1,23.5\n5¢\n5%\n(5\n5²", {}, ["1234567.5", *["invalid_amount"] * 5]),
        ("amount\n€5\n5 EUR\n$5", {}, ["invalid_amount", "invalid_amount", "5"]),
        ("amount\n1,234", {"decimal_mark": ","}, ["1.234"]),
        ("amount\n1,234\n1,5", {"decimal_mark": "."}, ["1234", "invalid_amount"]),
        ("amount,note\n1,234.50,\n1,234.50,x", {}, ["malformed_record"] * 2),
        (
            "amount\n12,-\n5,50\n-3,--\n2,00+\n2,00-",
            {},
            ["12.00", "5.50", "-3.00", "2.00", "-2.00"],
        ),
        ("amount\nUS$1\n1 zł\nC$1", {}, ["1", "invalid_amount", "invalid_amount"]),
        ("id,currency,amount\n1,USD,1\nTotal,USD,1\nA Total,,1", {}, ["1", "malformed_record"]),
        ("day,note,amount\nx,a,1\nTotal amount,one item,1", {}, ["1", "malformed_record"]),
        ("id,payee,amount\n1,Total,45", {}, ["45"]),
        ("Amount,2024\n1.50,x", {}, ["1.50"]),
        ('{"id":1,"amount":\n{"id":2,"amount":2}', {}, ["malformed_record", "2"]),
        ('```\n{"amount": 1}\n```{"amount": 2}\n```', {}, ["1", "malformed_record"]),
        ('[{"Amount": "1.005"}]', {}, ["1.005"]),
        ("id,amount\n1.23457E+11,1", {}, ["invalid_field"]),
        ("amount\n1.23457E+11\n-1E+12\n1.5E+03", {}, ["invalid_amount", "invalid_amount", "1500"]),
        ('id,address,amount\na,"Mill, Floor 2\nLeeds, UK",5\nb,"x\n12\ny",6', {}, ["5", "6"]),
        ("id,note,amount\namount,note,5\nid,note,amount,,\nb,,6", {}, ["5", "6"]),
        ("id,2025\na,2025\nid,2025\nb,6", {"columns": {"amount": "2025"}}, ["2025", "6"]),
        ('{"amount": 1.10}\n{"sum": 1}', {}, ["1.10", "missing_field"]),
        ('{"a": {"b": 1.10}}', {"columns": {"amount": "a.b"}}, ["1.10"]),
    ],
)
def test_an_amount_is_read_as_the_file_shows_or_not_at_all(content, options, wanted):
    assert amounts(content, currency="USD", **options) == wanted


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,amount\na,"1,234"', "line 2.*1234 or 1.234.*--decimal"),
        ("id;amount\na;1.234", "line 2.*ambiguous.*--decimal"),
        ("id;amount\na;1,5\nb;1.234", "line 3.*ambiguous"),
        ("id;amount\na;1.5\nb;1,5", "line 3.*decimal comma.*line 2.*--decimal"),
        ("id,amount\ncafé,1".encode("cp1252"), "line 2.*--encoding"),
        ("Report\nid,Total,Day\na,1,2", "no 'amount' column.*'id', 'Total', 'Day'.*--map amount="),
        ("amount\n1", "no 'id' column.*--id-prefix"),
        ("id,amount,amount\na,1,2", "two columns"),
        ('id,amount,note\na,1,"open\nb,2,\n', "line 2.*never closed"),
        (json.dumps(OBJECTS)[:-1], "cut short"),
        ('id,amount,note\na,1,"Big\nb,2,\nc,3,27" screen\n', "line 2.*swallows"),
        ('id,note,amount\na,x,4\nb,",5\nc,",6\nd,y,1', "line 3.*swallows"),
        ('id,amount,note\na,5,"big\nb,6,x\nc,7,pipe 12"\n', "line 2.*swallows"),
        ('id;name;amount;note;\na;"A; B";5,5;"\nb;C;6,5;"\n', "line 2.*swallows"),
        ("id;amount\na;1,234\nb;Page 1.2", "line 2.*ambiguous"),
        ("id\tamount\na\t1.234 $", "line 2.*ambiguous"),
        ("id,amount,account\n1,1,a\naccount,amount,id\nb,2,2", "line 3.*unlike the first"),
        ("id,account,amount\na,7,1\nid,amount,account\nb,2,7", "line 3.*unlike the first"),
        ("id,fee,amount\na,7,1\nid,total,fee\nb,2,7", "line 3.*unlike the first"),
        ("id,amount,note\na,1,\nid,fee,amount,note\nb,7,2,", "line 3.*unlike the first"),
        ("id,fee,amount\na,7,1\nid,amount\nb,2", "line 3.*unlike the first"),
        ("id,amount\na,1\nnumber,amount\nb,2", "line 3.*unlike the first"),
        ("id,Amount,amount\na,1,2", "two columns"),
        (b"PK\x03\x04", "Excel"),
        ("", "empty"),
        (f"Here it is:\n```json\n{JSON_LINES}\n```", "line 3 looks like JSON.*text above it"),
    ],
)
def test_a_file_that_leaves_doubt_stops_with_the_cause_and_the_remedy(content, message):
    with pytest.raises(HalfcentError, match=message):
        rows(content, currency="USD", is_published=True)


def test_rows_know_their_line_and_their_other_fields():
    content = 'Who;amount;Pay\n\n"Łu\nkasz";1;cash\nb;2;'.encode("cp1250")
    columns = {"account": "who", "metadata.tender": "Pay"}
    first, second = rows(content, currency="PLN", encoding="cp1250", id_prefix="f", columns=columns)
    assert (first.content.id, first.content.account, second.line) == ("f:3", "Łu\nkasz", 5)
    assert bytes(first.content.metadata) == b'{"tender":"cash"}'


def test_an_array_longer_than_one_read_is_split_rightly():
    content = json.dumps([transaction(n, metadata='"},{[' * 9) for n in range(20_000)])
    assert [row.content.id for row in rows(content)] == list(map(str, range(20_000)))


def test_a_mapped_path_that_no_object_has_is_a_mistake():
    with pytest.raises(HalfcentError, match=r"--map account: no row has 'custmer'.*'customer'"):
        rows(json.dumps(transaction(customer="a")), columns={"account": "custmer"})


def test_a_metadata_header_may_be_in_any_case():
    (row,) = rows("Amount,Metadata.Tender\n1,cash", currency="CHF")
    assert bytes(row.content.metadata) == b'{"tender":"cash"}'


def test_a_stream_gives_each_row_as_it_comes_and_asks_where_only_later_rows_could_tell():
    def first_row(content):
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as pipe:
            pipe.write(content)  # and the pipe stays open
            return next(read_rows(stream, FileOptions(currency="EUR"), settings_of().rulebook))

    for content in (b"id,amount\na,1.234\n", b'{"amount": 1.234}\n', b'{\n "amount": 1.234\n}\n'):
        assert first_row(content).content.amount == "1.234"
    with pytest.raises(HalfcentError, match="ambiguous"):
        first_row(b"id\tamount\na\t1.234\n")
