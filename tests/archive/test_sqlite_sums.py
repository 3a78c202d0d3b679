from collections import Counter
from contextlib import closing
from decimal import Decimal

from halfcent.archive import sqlite
from halfcent.archive.database import Position, Step
from halfcent.archive.rows import SettledRow


def test_each_row_of_a_day_counts_once_however_the_day_is_sliced(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "_SLICE_ROWS", 7)
    blank = SettledRow(*[""] * len(SettledRow._fields))
    rows = [
        blank._replace(
            app_id="other" if n % 11 == 0 else "app",
            booked_on="2026-11-02" if n % 5 == 0 or 40 < n < 70 else "2026-11-01",
            account=f"a{n % 3}",
            settled_amount=f"{n}.10",
            drift="-0.001",
        )
        for n in range(100)
    ]
    expected, found = Counter(), Counter()
    for row in rows:
        if (row.app_id, row.booked_on) == ("app", "2026-11-01"):
            expected[row.account] += Decimal(row.settled_amount) + Decimal(row.drift)
    with closing(sqlite.SqliteArchive(tmp_path / "archive.db", "app")) as archive:
        archive.prepare(may_create=True)
        archive.take(Step(Position("topic", 0), 0, 1, rows, [], []))
        for part in archive.sums("2026-11-01", "account"):
            found[part.value] += part.settled_total + part.drift
        assert not list(archive.sums("2026-11-03", "account"))
    assert found == expected
