import gzip

import pytest

from halfcent.errors import HalfcentError
from halfcent.files.encodings import SAMPLE_BYTES
from tests.files.reading import amounts, rows

HEADER = "id;account;amount;currency;note\n"
LONG_ASCII_START = HEADER + f"a;b;1;EUR;{'x' * SAMPLE_BYTES}\n"


@pytest.mark.parametrize("start", [HEADER, LONG_ASCII_START], ids=["early", "late"])
@pytest.mark.parametrize(
    ("account", "encoding"),
    [("Müller", "cp1252"), ("Łoś", "cp1250"), ("商店", "cp932"), ("12\u0430", "cp866")],
)
def test_a_name_in_a_code_page_is_published_only_once_that_is_named(start, account, encoding):
    content = f"{start}z;{account};1,5;EUR;\n".encode(encoding)
    with pytest.raises(HalfcentError, match=r"line [23] .*--encoding"):
        rows(content, is_published=True)
    assert rows(content, is_published=True, encoding=encoding)[-1].content.account == account
    assert amounts(content)[-1] == "1.5"


@pytest.mark.parametrize("start", [HEADER, LONG_ASCII_START], ids=["early", "late"])
def test_names_that_differ_in_a_code_page_stay_apart(start):
    *_, first, second = rows(f"{start}ť;;1;EUR;\nŤ;;1;EUR;\n".encode("cp1250"))
    assert (first.content.id, second.content.id) == ("%9D", "%8D")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_western_symbols_are_read_with_a_note(pack):
    notes = []
    content = pack(f"{HEADER}a;;1\xa0234,5 €;EUR;\nb;;£2;GBP;café\n".encode("cp1252"))
    assert amounts(content, is_published=True, on_note=notes.append) == ["1234.5", "2"]
    assert sum("cp1252 is assumed" in note for note in notes) == 1


def test_an_amount_with_a_byte_that_cannot_be_read_asks_for_the_encoding():
    with pytest.raises(HalfcentError, match=r"line 3 .*--encoding"):
        rows(f"{LONG_ASCII_START}z;;€5;EUR;\n".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_debit_marks_are_noticed_in_a_file_that_is_misread(encoding):
    content = "amount,k,note\n1,Расход,\n2,Приход,".encode(encoding) + b"\xff"
    with pytest.raises(HalfcentError, match="sign=k"):
        rows(content, currency="EUR")


@pytest.mark.parametrize("named", [None, "cp1251"])
def test_a_byte_order_mark_outranks_a_damaged_character_and_the_named_encoding(named):
    (row,) = rows(f"{HEADER}é;;1;EUR;".encode("utf-8-sig") + b"\xc3.", encoding=named)
    assert row.content.id == "é"


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
@pytest.mark.parametrize(
    "content", ["id,amount\na\ud83d,1", "id,amount\na,1\ud83d", '\n{"id": "\ud83d", "amount": 1}']
)
def test_half_of_a_character_is_named_with_its_line(content, encoding):
    with pytest.raises(HalfcentError, match=r"line 2 has a lone surrogate, U\+D83D"):
        rows(content.encode(encoding, "surrogatepass"), currency="EUR")


def test_the_escape_of_half_a_character_in_a_cell_of_json_makes_a_bad_row():
    cells = [r'"{""a"": ""\ud800""}"', r'"{""a"": ""\ud83d\ude00""}"', r"C:\ud800"]
    bad, pair, path = rows("amount,metadata\n1," + "\n1,".join(cells), currency="EUR")
    assert (bad.line, bad.content.code) == (2, "invalid_field")
    assert "metadata: it has a lone surrogate, U+D800" in bad.content.message
    assert pair.content.amount == path.content.amount == "1"
