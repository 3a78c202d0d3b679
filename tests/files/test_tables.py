import pytest

from halfcent.errors import HalfcentError
from tests.files.reading import amounts, rows

BAD, DOUBTFUL = "invalid_amount", "malformed_record"
PAIR = {"debit": "out", "credit": "in"}
DATED = "when,what,amount\n2026-03-02,a,18\n2026-03-03,b,7.5\n"


def mapped(**columns):
    return {"columns": columns}


@pytest.mark.parametrize(
    ("content", "options", "wanted"),
    [
        ("amount\n4.00 DR\n9.5Cr\nDr. 1.25\n2 S\n50c\n-1 DR", {}, "-4.00 9.5 -1.25 -2 ! !"),
        ("amount\n5.50 IDR", {"currency": "IDR"}, "5.50"),
        ("amount,x\n1,Af\n2,bij\n3,?\n-4,D\n0,", mapped(sign="x"), "-1 2 ! ! 0"),
        ("amount,type\n-1,DEBIT\n2,CREDIT", {}, "-1 2"),
        ("amount,type\n1,DEBIT\n-2,CREDIT", {}, "1 -2"),
        ("amount,size,note\n1,S,-\n2,M,-", {}, "1 2"),
        ("out,in\n2.00,\n-,9.70\n0,1\n-0.5,\n1 CR,", mapped(**PAIR), "-2.00 9.70 1 0.5 !"),
        ("amount\n1250\n-3\n12.50\n7.0", {"minor_units": True}, "12.50 -0.03 ! 0.070"),
        ("amount\n354.5", {"config": '[input]\namount_format = "minor_units"'}, "3.545"),
        ("amount\n35", {"config": '[input]\namount_format = "scaled"\namount_scale = 3'}, "0.035"),
        (
            "amount,currency\n500000,UGX\n80,JPY",
            {"config": '[input]\namount_format = "minor_units"\nminor_units = { UGX = 2 }'},
            "5000.00 80",
        ),
        ("#2,b\n1,2", mapped(amount="#2"), "1"),
        ("Report,,\n1.3.2026,to,today\na,b,c\nx,y,3", mapped(amount="#3"), "3"),
        ("a;10,50\nb;2,25", {"has_header": False, **mapped(amount="#2")}, "10.50 2.25"),
        ("amount\nCNY 2.50\n300 JPY", {"currency": None}, "2.50 300"),
        ("amount,k\n1,a\n2,b\nx,c", {"only": {"k": ["a", "b"]}}, "1 2 _"),
        ("k,amount,j\na,1,y\na,2,n\nfoot,1,2,3", {"only": {"#1": ["a"], "j": ["y"]}}, "1 _ ?"),
        ("k,amount\na,1\nfoot,1,2,3", {"only": {"k": ["a"]}}, "1 _"),
    ],
)
def test_a_row_gives_its_signed_amount_in_major_units_or_is_bad(content, options, wanted):
    codes = {"!": BAD, "?": DOUBTFUL, "_": None}
    found = amounts(content, **{"currency": "USD", **options})
    assert found == [codes.get(word, word) for word in wanted.split()]


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (DATED + "Összesen,,25.5", []),
        (DATED + ",,-25.5\n2026-03-04,c,1\n2026-03-04,d,2\n,,3\n,,28.5", ["1", "2"]),
        (DATED + "2026-03-31,Closing balance,925.5", []),
        (DATED + "Egyenleg,,925.5", [DOUBTFUL]),
        (DATED + "2026-03-31,,25.5", [DOUBTFUL]),
        (DATED + "2026-03-31,Total,45", [DOUBTFUL]),
        (DATED + "2026-03-04,Balance transfer,25.5\n4 Mar,c,1", ["25.5", "1"]),
        ("id,amount\n1,18\n2,7.5\n,25.5", []),
        ("id,amount\n1,18\n2,7.5\n,900", [DOUBTFUL]),
        ("id,amount\n1,18\n2,7.5\nRazem,25.5", [DOUBTFUL]),
        ("id,amount\n1,18\n2,7.5\n3,25.5", ["25.5"]),
        ("what,amount\na,18\nb,7.5\nRazem,25.5", [DOUBTFUL]),
        ("what,amount\na,18\nb,7.5\nc,25.5\nd,1", ["25.5", "1"]),
    ],
)
def test_totals_and_balances_are_told_by_their_shape_too(content, wanted):
    assert amounts(content, currency="USD") == ["18", "7.5", *wanted]


def test_an_opening_balance_is_told_by_the_rows_below_it():
    content = "when,amount\nVortrag,900\n2.3.2026,1\n3.3.2026,2"
    assert amounts(content, currency="USD") == [DOUBTFUL, "1", "2"]


@pytest.mark.parametrize(
    ("content", "options", "advice", "followed", "wanted"),
    [
        ("amount; \n12;H\n4;S", {}, "--map sign=#2", mapped(sign="#2"), ["12", "-4"]),
        ("amount,Dr Cr\n1,D", {}, "--map sign='Dr Cr'", mapped(sign="Dr Cr"), ["-1"]),
        ("amount,card\n1,debit\n2,credit", {}, "sign=none", mapped(sign="none"), ["1", "2"]),
        ("amount,k\n1,支出\n2,收入".encode("gbk"), {}, "sign=k", mapped(sign="k"), ["-1", "2"]),
        ("out,in\n-2,\n,9", mapped(**PAIR), "sign=none", mapped(**PAIR, sign="none"), ["-2", "9"]),
        (
            "amount\n1.500\n800",
            {"currency": "CLP"},
            "--decimal",
            {"decimal_mark": ","},
            ["1500", "800"],
        ),
        ("amount\n1.000", {"minor_units": True}, "--decimal", {"decimal_mark": ","}, ["10.00"]),
        (
            "金额\n9.9".encode("gbk"),
            mapped(amount="金额"),
            "--encoding.*gb18030",
            {"encoding": "gb18030"},
            ["9.9"],
        ),
        ("amount,amount\n1,2", {}, "amount=#1 or --map amount=#2", mapped(amount="#2"), ["2"]),
        ("x;-1,5\ny;2", mapped(amount="#2"), "--no-header", {"has_header": False}, ["-1.5", "2"]),
        (
            "x;-1,5\ny;2",
            {},
            "--no-header",
            {"has_header": False, **mapped(amount="#2")},
            ["-1.5", "2"],
        ),
        (
            "1,5",
            {"has_header": False, **mapped(amount="#1")},
            "--delimiter",
            {"delimiter": ";"},
            ["1.5"],
        ),
    ],
)
def test_following_a_stops_advice_gives_the_right_amounts(
    content, options, advice, followed, wanted
):
    options = {"currency": "USD", **options}
    with pytest.raises(HalfcentError, match=advice):
        rows(content, **options)
    assert amounts(content, **options | followed) == wanted


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("amount\n4.00\n5.00 CR", {}, "line 3.*credit.*line 2.*DR or CR"),
        ("amount,x\n4.00,\n5.00,CR", {}, "--map sign=x"),
        ("amount,Debit/Credit\n4,0\n5,1", {}, "--map sign=Debit/Credit"),
        ("amount,currency\n1.234,USD\n1.500,CLP", {}, "line 3.*--decimal"),
        ("amount\n1", {"only": {"state": ["paid"]}}, "no 'state' column.*--only"),
        ("amount\n1", {"config": '[input]\namount_format="base64"\namount_scale=2'}, "base64"),
        # Before the first row goes out, though the rest would have shown the column to be sizes.
        ("amount,x\n1,S\n2,M", {"is_sent_as_read": True}, "--map sign=x"),
    ],
)
def test_a_table_that_leaves_doubt_stops(content, options, message):
    with pytest.raises(HalfcentError, match=message):
        rows(content, currency="USD", **options)


def test_an_only_value_that_no_row_has_is_noted():
    notes = []
    rows("amount,k\n1,Paid", currency="USD", only={"k": ["paid"]}, on_note=notes.append)
    assert notes[0] == "--only: no row has 'paid' in 'k'. Among the values skipped are: 'Paid'."


@pytest.mark.parametrize(
    ("line", "column", "wanted"),
    [
        ("t1,2.50,x", "#2", "2.50"),
        ("t1,2.50", "#2", "2.50"),
        ("1,250", "#2", "250"),
        ("1,100,250.00", "#3", "250.00"),
        ("2.50,7", "#1", "2.50"),
        ("2,7,x", "#1", "2"),
    ],
)
def test_a_first_row_that_cannot_be_one_number_is_cells(line, column, wanted):
    assert amounts(line, currency="USD", has_header=False, **mapped(amount=column)) == [wanted]


@pytest.mark.parametrize("line", ["1,234,567.50", "1 234,50", "-1.234,5", "$1,234.50", "12,5 bob"])
def test_a_first_row_that_may_be_one_number_stops(line):
    with pytest.raises(HalfcentError, match="one number or two cells"):
        rows(line, currency="USD", has_header=False, **mapped(amount="#1"))
