import json

from hypothesis import given
from hypothesis import strategies as st

from halfcent.state import pages
from halfcent.state.rows import Rows
from halfcent.state.stored import DAYS_KEPT, ROW_BYTES_MAX
from tests.support.offline import Offline
from tests.support.samples import transaction

DAY_MS = 86_400_000
NAMES = [f"{number:064d}" for number in range(1200)]
POLICIES = "".join(f"[policies.{name}]\n" for name in NAMES)


@given(st.lists(st.integers(0, 4 * pages.ITEMS_MAX)))
def test_a_list_reads_back_as_it_grows_and_shrinks_and_leaves_no_page_behind(lengths):
    table = {}
    for length in lengths:
        rows = Rows(0, table)
        pages.write(rows, "list", list(range(length)))
        table = {key: row for key, row in (table | rows.take_changes()).items() if row is not None}
        assert pages.read(Rows(0, table), "list", json.loads) == list(range(length))
        assert len(table) == -(-length // pages.ITEMS_MAX)


def test_only_the_page_that_changes_is_written():
    rows, items = Rows(0, {}), list(range(3 * pages.ITEMS_MAX))
    pages.write(rows, "list", items)
    assert list(rows.take_changes()) == [b"0/list", b"0/list#1", b"0/list#2"]
    items[pages.ITEMS_MAX] = -1
    pages.write(rows, "list", items)
    assert list(rows.take_changes()) == [b"0/list#1"]


def test_a_long_list_that_format_1_kept_in_one_row_is_parted_when_it_is_next_written():
    items = list(range(2 * pages.ITEMS_MAX))
    rows = Rows(0, {b"0/list": json.dumps(items).encode()})
    pages.write(rows, "list", pages.read(rows, "list", json.loads))
    assert list(rows.take_changes()) == [b"0/list", b"0/list#1"]
    assert pages.read(rows, "list", json.loads) == items


def test_no_row_but_the_terms_grows_with_policies_currencies_or_the_longest_amounts():
    currencies = [f"C{number:011d}" for number in range(300)]
    config = f"compare = {NAMES[:100]}\n{POLICIES}[currencies]\n"
    config += "".join(f"{code} = 40\n" for code in currencies)
    offline, amount = Offline(config), "-" + "9" * 29 + "." + "4" * 40
    for days in (0, 1, DAYS_KEPT):
        offline.now_ms += days * DAY_MS
        offline.send(
            *(transaction(f"{days}{name}", amount, currencies[0], policy=name) for name in NAMES),
            *(transaction(f"{days}{code}", amount, code) for code in currencies[1:]),
        )
        sizes = {key: len(row) for key, row in offline.tables["drift"].items()}
        assert [key for key, size in sizes.items() if size > ROW_BYTES_MAX] == [b"0/terms/0"]
        offline.restart(config)
    assert [row["count"] for row in offline.report["applied"]] == [3] * 1499
    assert len(offline.totals.tallies("earlier", currencies[0])) == 1300
    assert len({key.split(b"/")[2] for key in sizes if key.startswith(b"0/minute/")}) == 1
