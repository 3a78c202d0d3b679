import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfcent.state import window
from tests.support.offline import Offline
from tests.support.samples import transaction

HOUR_MS = 3_600_000


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ({}, "duplicate"),
        ({"amount": "1.0e2", "currency": "usd", "policy": "bankers", "id": 7}, "duplicate"),
        ({"metadata": "other"}, "duplicate"),
        ({"amount": "10"}, "id_conflict"),
        ({"amount": "-100"}, "id_conflict"),
        ({"currency": "EUR"}, "id_conflict"),
        ({"policy": None}, "id_conflict"),
        ({"account": "b"}, "settled"),
        ({"account": None, "id": "a7"}, "settled"),
    ],
)
def test_a_repeat_is_a_duplicate_or_a_conflict_across_a_restart(change, outcome):
    offline, first = Offline(), transaction("7", "100.00", account="a", policy="half_even")
    offline.send(first)
    offline.restart()
    result = offline.one(first | change)
    assert ("duplicate" if result is None else result.get("code", "settled")) == outcome
    assert offline.report["counts"]["duplicates"] == (outcome == "duplicate")


def test_a_rejected_transaction_can_be_corrected_under_its_id_in_the_same_batch():
    wrong, right = transaction(policy="exact"), transaction(amount="3.54", policy="exact")
    events, errors = Offline().send(wrong, right, right)
    assert (len(events), [error["code"] for error in errors]) == (1, ["inexact_amount"])


def test_a_repeat_stays_a_duplicate_after_its_policy_is_removed():
    offline = Offline("[policies.old]")
    offline.send(transaction(policy="old"))
    offline.restart()
    assert offline.one(transaction(policy="old")) is None


def test_a_full_window_stops_growing_and_remembers_at_least_its_size():
    config = "duplicate_window_ids = 1000"
    offline = Offline(config)
    for start in range(0, 10_000, 250):
        offline.send(*map(transaction, range(start, start + 250)))
        assert sum(map(len, offline.tables["ids"].values())) < 1100 * 25
    assert len(offline.partition._books.window._index._links) < 1250
    assert offline.send(*map(transaction, range(9000, 10_000))) == ([], [])
    offline.restart(config)
    assert offline.send(*map(transaction, range(9000, 10_000))) == ([], [])
    assert offline.one(transaction(8900))["id"] == "8900"


def test_an_id_is_forgotten_after_the_window_in_time():
    offline = Offline()
    offline.send(transaction())
    offline.now_ms += 23 * HOUR_MS
    assert offline.one(transaction()) is None
    offline.now_ms += 2 * HOUR_MS
    assert offline.one(transaction())["id"] == "tx"


def test_neither_an_outage_nor_a_future_timestamp_makes_it_forget_early():
    offline = Offline()
    offline.send(transaction())
    published_ms = offline.now_ms
    assert offline.one(transaction(), timestamps=[2**62]) is None
    offline.now_ms += 72 * HOUR_MS
    assert offline.one(transaction(), timestamps=[published_ms + 1000]) is None
    offline.send(transaction("undated"), transaction("old"), timestamps=[-1, published_ms])
    assert offline.one(transaction(), horizon_ms=published_ms) is None


def test_a_window_is_cut_short_only_while_it_lacks_ids_that_its_count_pushed_out_early():
    config = "duplicate_window_ids = 16"
    offline = Offline(config)
    offline.send(*map(transaction, range(16)))
    offline.now_ms += 25 * HOUR_MS
    # Their timestamps let nothing expire, so it is the count that ends ids whose time was over.
    offline.send(*map(transaction, range(16, 32)), timestamps=[0] * 16)
    assert offline.totals.cut_short(offline.now_ms) == []

    offline.send(transaction())
    offline.restart(config)
    offline.send(transaction())
    assert offline.totals.cut_short(offline.now_ms + 23 * HOUR_MS) == [0]
    assert offline.totals.cut_short(offline.now_ms + 24 * HOUR_MS) == []
    offline.restart("duplicate_window_ids = 32")
    offline.send(transaction())
    assert offline.totals.cut_short(offline.now_ms) == []


def test_a_hash_collision_is_a_dead_letter_and_never_a_silent_drop(monkeypatch):
    monkeypatch.setattr(window, "xxh3_128_digest", lambda identity: bytes(16))
    events, errors = Offline().send(transaction("one"), transaction("another"))
    assert (len(events), [error["code"] for error in errors]) == (1, ["id_conflict"])


@given(
    st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=30), max_size=12), st.integers(1, 31)
)
def test_the_window_behaves_as_a_list_of_the_latest_ids(batches, size):
    offline, latest = Offline(f"duplicate_window_ids = {size}"), []
    for batch in batches:
        new = [number for number in dict.fromkeys(batch) if number not in latest]
        assert [int(event["id"]) for event in offline.send(*map(transaction, batch))[0]] == new
        latest = (latest + new)[-size:]
