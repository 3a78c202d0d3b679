"""The sums that `archive_sums` keeps give what reading the events gives, in both databases."""

import json
from collections import Counter
from decimal import Decimal
from itertools import count

import pytest

from halfcent.archive.database import Position, Step
from halfcent.archive.opening import open_archive
from halfcent.archive.rows import SettledRow
from halfcent.archive.sums import sum_rows
from halfcent.errors import ConfigError
from halfcent.settings.load import load_settings
from halfcent.settings.model import Settings

SHOP, DAY = "metadata.shop.name", "2026-11-01"
BLANK = SettledRow(
    "halfcent", "", "", "", None, DAY, False, "", "USD", "0.10", "-0.001", *[None] * 2, ""
)
partitions = count()


@pytest.fixture(params=["sqlite", "postgresql"])
def archive(request):
    is_sqlite = request.param == "sqlite"
    url = "sqlite:///archive.db" if is_sqlite else request.getfixturevalue("postgres").url
    with open_archive(Settings(archive_url=url), may_create=True) as opened:
        yield opened


def row(name, **cells):
    return BLANK._replace(metadata=json.dumps({"shop": {"name": name}}), **cells)


def store(archive, rows, dimensions=(SHOP,)):
    position = Position("topic", next(partitions))
    assert archive.take(Step(position, 0, 1, rows, [], [], sum_rows(rows, dimensions)))


def totals(archive, day=DAY):
    found = Counter()
    for part in archive.sums(day, SHOP):
        found[part.value, part.currency, "events"] += part.events
        found[part.value, part.currency, "total"] += part.settled_total
        found[part.value, part.currency, "drift"] += part.drift
    return found


def test_kept_sums_are_exact_and_need_no_events(archive):
    rows = [row(name) for name in ("a", "a", "null", "", None, 7, "?%s'")]
    rows += [BLANK, row("a", settled_currency="EUR", settled_amount="9" * 24 + ".99")]
    rows += [row("a", booked_on="2026-11-02"), row("a", app_id="other")]
    for _ in range(2):
        store(archive, rows)
    kept = totals(archive)
    assert kept["a", "EUR", "total"] == Decimal("1" + "9" * 24 + ".98")
    assert (kept[None, "USD", "events"], kept["null", "USD", "events"]) == (4, 2)
    archive.query("UPDATE archive_sums SET dimension = 'hidden' WHERE dimension = ?", [SHOP])
    assert totals(archive) == kept
    archive.query("UPDATE archive_sums SET dimension = ? WHERE dimension = 'hidden'", [SHOP])
    archive.query("DELETE FROM settled")
    assert totals(archive) == kept


ODD_METADATA = {
    "a.b.c": (['{"a":{"b.c":1}}', '{"a.b":{"c":1}}', '{"a":{"b":{"c":1}}}', '{"a.b.c":1}'], "1"),
    "o": (['{"o":{"b": [1, "é"], "a": 2}}', '{"o":{"a":2,"b":[1,"é"]}}'], '{"a":2,"b":[1,"é"]}'),
    "t.0": (['{"t":["x"]}', '{"t":{"0":"x"}}'], "x"),
    "u.0": (['{"u":"no array"}'], None),
    "t.-1": (['{"t":["x"]}'], None),
    "t.00": (['{"t":["x"]}'], None),
    "b\\s": (['{"b\\\\s":"x"}'], "x"),
    "twice": (['{"twice":"first","twice":"last"}', '{"twice":null,"twice":"last"}'], "last"),
    "m.n": (['{"m":{"n":"first"},"m":{"n":"last"}}', '{"m":{"n":"first","n":"last"}}'], "last"),
    "gone.n": (['{"gone":{"n":"first"},"gone":{}}', '{"gone":{"n":"first","n":null}}'], None),
    "a.b": (['{"a.b":"first","a.b":"last"}'], "last"),
    "[*\\?": (['{"[*\\\\?":"first","[*\\\\?":"last"}'], "last"),
    "v.0.n": (['{"v":[{"n":"first","n":"last"}]}', '{"v":{"0":1,"0":{"n":"last"}}}'], "last"),
    ".".join("d" * 200): (['{"d":1,"d":2}'], None),
    "whole": (['{"whole":{"n":"first","n":"last"}}'], '{"n":"last"}'),
}


def test_odd_paths_and_values_have_one_name_with_kept_sums_and_without(archive):
    days = (f"2026-11-{number:02}" for number in count(1))
    for path, (written, name) in ODD_METADATA.items():
        by = f"metadata.{path}"
        for dimensions in ([by], []):
            day = next(days)
            store(archive, [BLANK._replace(metadata=m, booked_on=day) for m in written], dimensions)
            assert {part.value for part in archive.sums(day, by)} == {name}, (path, dimensions)


def test_a_day_whose_sums_miss_an_event_is_read_from_its_events(archive):
    long_name, next_day = "".join(map(chr, range(0x4E00, 0x5E00))), "2026-11-02"
    store(archive, [row("a")], dimensions=())
    store(archive, [row("a"), row("a", booked_on=next_day), row(long_name, booked_on=next_day)])
    assert totals(archive)["a", "USD", "events"] == 2
    assert totals(archive, next_day)[long_name, "USD", "events"] == 1


def test_sums_are_kept_only_by_account_or_a_metadata_field():
    environment = {"HALFCENT_ARCHIVE_SUMS": "account, metadata.shop"}
    assert load_settings(None, None, environment).archive_sums == ["account", "metadata.shop"]
    with pytest.raises(
        ConfigError, match=r"archive_sums: .*'shop'; use account, or metadata\.shop"
    ):
        Settings(archive_sums=["shop"]).check()
