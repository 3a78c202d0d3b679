import base64
import json
from pathlib import Path

import pytest

from halfcent.errors import StateError
from halfcent.reports.totals import Totals
from tests.support.offline import Offline
from tests.support.samples import totals, transaction

# Tables as format 1 wrote them. Every release must go on from these; never write the file again.
FORMAT_1 = Path(__file__).with_name("format_1.json")


def test_tables_in_format_1_open_whole():
    tables = {
        name: {key.encode(): base64.b64decode(value) for key, value in rows.items()}
        for name, rows in json.loads(FORMAT_1.read_text()).items()
    }
    offline = Offline(tables=tables)
    carried = transaction("c1", "0.004", account="zoë", policy="carry_forward")
    assert offline.one(carried) is None
    assert offline.one(carried | {"amount": "1"})["code"] == "id_conflict"
    assert offline.one(carried | {"id": "c2"})["settled_amount"] == "0.01"
    assert totals(offline.report, "applied") == {"carry_forward": "0.01", "half_even": "3.54"}
    assert offline.report["counts"] == {"settled": 3, "rejected": 2, "duplicates": 1}
    assert [bool(terms.outputs) for terms in offline.totals.terms(0)] == [False, True]


def test_state_from_a_newer_format_is_refused():
    with pytest.raises(StateError, match=r"format 5.*Upgrade"):
        Totals().feed(b"0/progress", b'{"format": 5, "offsets": "changed"}')


def test_a_reader_sees_nothing_of_a_commit_before_its_last_row():
    offline, totals = Offline(), Totals()
    offline.send(transaction())
    *rows, last = offline.tables["drift"].items()
    totals.feed_all(dict(rows))
    assert totals.report({})["applied"] == []
    totals.feed(*last)
    assert totals.report({}) == offline.report
