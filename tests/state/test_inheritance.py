"""Dividing one partition's rows among its heirs."""

import random

from halfcent.records.transaction import home_partition
from halfcent.state.inheritance import Heir, inherited_rows
from halfcent.state.rows import split_key
from halfcent.state.stored import Predecessor
from tests.support.billing_samples import policies_toml
from tests.support.offline import TOPIC_IDS, Offline
from tests.support.refund_samples import POLICIES, Shop

CONFIG = f"strict = false\n{policies_toml(POLICIES)}"


def heir_of(old, number):
    """An offline partition is number 0, so the rows are filed under that."""
    predecessor = Predecessor(app_id="old", partitions=1, books=["old"], outputs={})
    by_name = {
        table: {split_key(key)[1]: row for key, row in rows.items()}
        for table, rows in old.tables.items()
    }
    tables = {table: {} for table in by_name}
    for table, key, row in inherited_rows(Heir(number, 3, predecessor, TOPIC_IDS), by_name):
        tables[table][f"0/{split_key(key)[1]}".encode()] = row
    return Offline(CONFIG, tables=tables)


def test_three_heirs_settle_as_the_one_partition_would_have():
    shop, old = Shop(random.Random(1), accounts=12), Offline(CONFIG)
    before, after = ([shop.next(f"{half}{n}")[0] for n in range(300)] for half in "ab")
    old.send(*before)
    heirs = [heir_of(old, number) for number in range(3)]

    def own_rows(partition):
        return [key for key in partition.tables["carry"] if not key.startswith(b"0/due/")]

    assert sorted(key for heir in heirs for key in own_rows(heir)) == sorted(own_rows(old))
    for sent in after + before[::10]:
        key = sent.get("account") or sent.get("refund_of") or sent["id"]
        outcomes = [
            partition.send(sent) for partition in (old, heirs[home_partition(key.encode(), 3)])
        ]
        wanted, found = (
            ([event | {"source": ""} for event in settled], [error["code"] for error in errors])
            for settled, errors in outcomes
        )
        assert found == wanted
