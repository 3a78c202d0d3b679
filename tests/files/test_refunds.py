import json

import pytest

from halfcent.cli.commands import compare
from halfcent.cli.parser import parse
from halfcent.errors import ConfigError
from tests.files.reading import amounts, encode_transaction, rows

RULE = '[[rules]]\nwhen = { account = "shop" }\npolicy = "refundable"'
TABLE = "id,amount,currency,refund_of\nc1,103,USD,\nr1,-51,USD,c1\nr2,,,c1\nr3,-1,USD,c1\n"
LINES = """{"id": "c1", "amount": 103, "currency": "USD"}
{"id": "r1", "amount": -51, "currency": "USD", "refund_of": "c1"}
{"id": "r2", "refund_of": "c1"}
{"id": "r3", "amount": -1, "currency": "USD", "refund_of": "c1"}
"""


@pytest.fixture
def compared(tmp_path, capsys):
    def run(content, *flags):
        (path := tmp_path / "rows").write_text(content)
        (config := tmp_path / "halfcent.toml").write_text(RULE)
        own = ["--json", "--config", str(config), "--account", "shop", *flags]
        compare.run(parse(["compare", str(path), *own]))
        output, notes = capsys.readouterr()
        return json.loads(output), notes

    return run


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (TABLE, []),
        (TABLE.replace("refund_of", "Original"), ["--map", "refund_of=Original"]),
        (LINES, []),
    ],
)
def test_compare_follows_refunds_within_a_file(compared, content, flags):
    report, notes = compared(content, "--minor-units", *flags)
    (applied,) = report["applied"]
    assert (applied["count"], applied["settled_total"]) == (3, "0.00")
    assert "nothing is left to refund in USD; ask for no more [refund_exceeds_charge]" in notes


def test_charges_with_no_ids_are_not_repeats_of_one_another(compared):
    report, _ = compared("amount,currency\n" + "1.00,USD\n" * 2001)
    assert report["counts"] == {"settled": 2001, "rejected": 0, "duplicates": 0}


@pytest.mark.parametrize("name", ["refund_of", "Refund Of"])
def test_a_row_is_a_refund_under_any_policy_unless_its_column_is_ignored(name):
    table, ignoring = TABLE.replace("refund_of", name), f'[input]\nignore = ["{name}"]'
    assert [row.content.refund_of for row in rows(table)] == [None, "c1", "c1", "c1"]
    assert amounts(table, config=ignoring) == ["103", "-51", "missing_field", "-1"]
    assert rows(table, ignoring)[1].content.refund_of is None


@pytest.mark.parametrize("content", [TABLE, LINES])
def test_refund_of_is_published_whatever_the_publishers_policy(content):
    refund = rows(content, is_published=True)[1].content
    assert json.loads(encode_transaction(refund))["refund_of"] == "c1"


@pytest.mark.parametrize("field", ["lines", "split", "fx"])
def test_a_table_refuses_a_map_of_what_only_json_can_hold(field):
    with pytest.raises(ConfigError, match=f"--map {field}: that is for JSON"):
        rows(TABLE, columns={field: "refund_of"})
