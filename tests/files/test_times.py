import json

import pytest

from halfcent.records.envelope import UNMAPPED_HEADER
from tests.files.reading import encode_transaction, rows
from tests.support.app import halfcent
from tests.support.offline import Offline

BERLIN = 'time_zone = "Europe/Berlin"\n'
TABLE = "id,amount,currency,Created\na,1,EUR,2026-11-30T23:30:00Z\nb,2,EUR,2026-11-30\n"


@pytest.mark.parametrize(
    ("columns", "config"), [({"time": "created"}, ""), ({}, '[input]\ntime = "created"')]
)
def test_a_published_row_is_booked_on_its_own_day(columns, config):
    worker = Offline(BERLIN + config)
    published = [
        encode_transaction(row.content) for row in rows(TABLE, BERLIN + config, columns=columns)
    ]
    days = [worker.one(value, headers=[UNMAPPED_HEADER])["booked_on"] for value in published]
    assert days == ["2026-12-01", "2026-11-30"]


def test_a_time_that_is_missing_or_unreadable_is_a_bad_row():
    found = rows("id,amount,currency,at\na,1,EUR,\nb,2,EUR,yesterday\n", columns={"time": "at"})
    assert [row.content.code for row in found] == ["missing_field", "invalid_field"]


def test_a_dated_rule_goes_by_the_column_or_else_by_now(tmp_path):
    config, file = tmp_path / "halfcent.toml", tmp_path / "rows.csv"
    config.write_text('[input]\ntime = "at"\n[[rules]]\nfrom = 2020-01-01\npolicy = "floor"')
    for header, policy in (("at", "half_away_from_zero"), ("other", "floor")):
        file.write_text(f"amount,currency,{header}\n1.005,EUR,2019-12-31\n")
        done = halfcent("compare", file, "--json", "--config", config)
        assert [row["policy"] for row in json.loads(done.stdout)["applied"]] == [policy]
        assert ("every row's time is now" in done.stderr) == (header == "other")
        assert "for JSON only" not in done.stderr
