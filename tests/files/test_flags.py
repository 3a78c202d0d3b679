import json

import pytest

from halfcent.cli.commands import compare
from halfcent.cli.parser import parse
from halfcent.errors import ConfigError


def test_compare_counts_skipped_rows_and_says_how_it_read_the_file(tmp_path, capsys):
    (path := tmp_path / "cents").write_text("paid,2500,CR\npaid,400,DR\nvoid,9,CR\n")
    flags = "--no-header --map amount=#2 --map sign=#3 --only #1=paid --minor-units --currency GBP"
    assert compare.run(parse(["compare", str(path), "--json", *flags.split()])) == 0
    output, notes = capsys.readouterr()
    report = json.loads(output)
    assert (report["applied"][0]["settled_total"], report["counts"]["skipped"]) == ("21.00", 1)
    assert notes == (
        "Read as CSV with no header: amount from '#2', sign from '#3', currency GBP; "
        "debits negative; minor units; no decimal mark.\n"
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--map amount=a --map amount=b", "twice.*debit=COLUMN"),
        ("--map debit=a", "go together"),
        ("--map debit=a --map credit=b --map amount=c", "take the place"),
        ("--no-header --map amount=Sum", "by position"),
        ("--only paid", "COLUMN=VALUE"),
    ],
)
def test_flags_that_cannot_all_hold_are_a_usage_error(flags, message):
    with pytest.raises(ConfigError, match=message):
        compare.run(parse(["compare", "-", *flags.split()]))
