"""Reading by the column gives what reading row by row gives."""

import io
import math

import msgspec
import pytest

from halfcent.errors import HalfcentError
from halfcent.files.formats import delimited
from halfcent.files.options import FileOptions
from halfcent.files.source import read_row_runs
from halfcent.files.tables import summary_rows, table, times
from halfcent.records.rejection import Rejection
from tests.files.exports import Export, export
from tests.support.offline import settings_of


def story(file):
    """Give the notes, the rows and the error in their order, and the longest run."""
    told, longest = [], 0
    stream = io.BufferedReader(io.BytesIO(file.content))
    options = FileOptions(**file.options, on_note=told.append)
    try:
        for lines, contents in read_row_runs(stream, options, settings_of(file.config).rulebook):
            told += zip(lines, map(comparable, contents), strict=True)
            longest = max(longest, len(lines))
    except HalfcentError as error:
        told.append(f"stopped: {error}")
    return told, longest


def comparable(content):
    if isinstance(content, Rejection):
        return content.code, content.message
    return content and [
        comparable(value) if isinstance(value, Rejection) else value
        for value in msgspec.structs.astuple(content)
    ]


def test_any_file_is_read_as_it_is_row_by_row(monkeypatch):
    monkeypatch.setattr(times, "now_ms", lambda: 1_800_000_000_000)
    for module in (summary_rows, table):
        monkeypatch.setattr(module, "SAMPLE_ROWS", 20)
    read_by_column = 0
    for seed in range(150):
        file = export(seed, rows_max=120)
        monkeypatch.setattr(delimited, "_CHUNK_CHARACTERS", (300, 1500, 10**6)[seed % 3])
        found, longest = story(file)
        with monkeypatch.context() as row_by_row:
            row_by_row.setattr(table, "_RUN_ROWS_MIN", math.inf)
            row_by_row.setattr(table.Table, "_telling_records", lambda t, g: g.records(t._header))
            assert story(file) in ((found, 0), (found, 1)), f"seed {seed}"
        read_by_column += longest > 1
    assert read_by_column > 75


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("id,account,amount,currency", "t{},a,0.125,USD", {}),
        ("id,date,amount,note,metadata.shop", 't{},2026-03-01,"1,234.50","Tea, green",süd', {}),
        ("date;note;amount", "01.03.2026;Rent {};1.234,5", {}),
        ("id,at,amount", "t{},2026-03-01T10:00:00Z,5", {"columns": {"time": "at"}}),
        ("id,amount,paid", "t{},125,130", {"minor_units": True, "columns": {"charged": "paid"}}),
        ("id,amount,status", "t{},1.5,open", {"only": {"status": ["paid"]}}),
    ],
)
def test_ordinary_exports_are_read_by_the_column(header, row, options):
    content = "\n".join([header, *map(row.format, range(100))]).encode()
    assert story(Export(content, "", {"currency": "EUR", **options}))[1] > 90
