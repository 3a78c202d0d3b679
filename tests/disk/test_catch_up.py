"""When a store may be believed, in races that a real broker cannot be made to run."""

import asyncio

import pytest

from halfcent.clock import now_ms
from halfcent.disk.engine import Engine
from halfcent.disk.store import Store
from halfcent.errors import DamagedError, HalfcentError, StateError
from halfcent.records.envelope import Chunk
from halfcent.state.stored import CARRY, IDS, OWNERS_KEPT, Progress
from halfcent.worker import on_disk
from halfcent.worker.on_disk import ON_DISK, CatchUp, note_commit

HOUR_MS = 3_600_000
KEY = b'0/charge/["a","old"]'


class CompactedAway:
    """A replay of changelogs in which nothing is left."""

    def __init__(self, end, has_grown=False):
        self.starts, self.ends = dict.fromkeys(ON_DISK, 0), dict.fromkeys(ON_DISK, end)
        self._has_grown = has_grown

    def begin_at(self, offsets):
        self._positions = dict(offsets)

    async def read(self, table):
        if lost := self.ends[table] - self._positions[table]:
            yield Chunk([], self.ends[table], lost), {}

    async def has_grown(self):
        return self._has_grown


def catch_up(store, replay, **progress):
    topic_ids = {IDS: "ids:1", CARRY: "carry:2"}
    asyncio.run(CatchUp(store, 0, replay, Progress(**progress), topic_ids, HOUR_MS).run())


@pytest.fixture
def store(tmp_path):
    made = Store(Engine(), tmp_path / "store", 1)
    catch_up(made, CompactedAway(0))
    yield made
    made.database.close()


@pytest.mark.parametrize(("hours_ago", "is_kept"), [(0, True), (2, False), (-2, False)])
def test_a_store_is_as_old_as_the_start_of_its_last_commit(store, hours_ago, is_kept):
    note_commit(store, 1, {CARRY: {KEY: b"1 []"}}, {CARRY: 1}, now_ms() - hours_ago * HOUR_MS, "")
    catch_up(store, CompactedAway(5), commit=3)
    assert bool(store.database.get(KEY)) == is_kept


@pytest.mark.parametrize(
    ("owners", "is_kept"),
    [
        ([(1, "ours")], True),
        ([(1, "other"), (3, "ours"), (4, "other")], True),
        ([(1, "ours"), (3, "other")], False),
        ([(1, "other")], False),
        ([(4, "other")], False),
        ([], False),
    ],
)
def test_a_store_is_believed_only_if_its_last_commit_is_the_one_in_kafka(store, owners, is_kept):
    note_commit(store, 3, {CARRY: {KEY: b"3 []"}}, {CARRY: 1}, now_ms(), "ours")
    catch_up(store, CompactedAway(5), commit=6, owners=owners)
    assert bool(store.database.get(KEY)) == is_kept


def test_a_replay_that_was_cut_short_is_tied_to_the_commits_that_it_read(store):
    class CutShort(CompactedAway):
        async def read(self, table):
            if table == CARRY:
                yield Chunk([], 1), {KEY: b"3 []"}
                raise OSError

    with pytest.raises(OSError):
        catch_up(store, CutShort(5), commit=6, owners=[(1, "lost")])
    catch_up(store, CompactedAway(5), commit=6, owners=[(1, "other")])
    assert store.database.get(KEY) is None


def test_only_the_latest_owners_are_kept():
    progress = Progress()
    for number in range(OWNERS_KEPT + 1):
        progress.note_owner(f"owner-{number}")
        progress.commit += 2
    assert [progress.owner_of(commit) for commit in (2, 3, 4, 5)] == [
        "",
        "owner-1",
        "owner-1",
        "owner-2",
    ]


@pytest.mark.parametrize(("has_grown", "error"), [(False, StateError), (True, DamagedError)])
def test_changelogs_that_disagree_are_read_again_if_another_worker_wrote(store, has_grown, error):
    with pytest.raises(error, match="changelogs"):
        catch_up(store, CompactedAway(5, has_grown), commit=3, remembered_ids=1)


class Slow(CompactedAway):
    """A charge, and an hour later its deletion. Kafka may have dropped both by then."""

    def __init__(self, monkeypatch, slow_reads, is_compacted=True):
        super().__init__(2)
        self._slow_reads, self._is_compacted, self._now_ms = slow_reads, is_compacted, now_ms()
        monkeypatch.setattr(on_disk, "now_ms", lambda: self._now_ms)

    async def read(self, table):
        if table == CARRY and self._slow_reads:
            self._slow_reads -= 1
            yield Chunk([], 1), {KEY: b"1 []"}
            self._now_ms += HOUR_MS
            yield (Chunk([], 2, 1), {}) if self._is_compacted else (Chunk([], 2), {KEY: None})
        else:
            yield Chunk([], 2, 2), {}


@pytest.mark.parametrize(
    ("is_rebuild", "slow_reads", "is_compacted"),
    [(False, 1, True), (True, 1, True), (True, 9, False)],
)
def test_a_slow_replay_keeps_no_deleted_row(
    store, monkeypatch, is_rebuild, slow_reads, is_compacted
):
    if is_rebuild:
        store.clear()
    catch_up(store, Slow(monkeypatch, slow_reads, is_compacted), commit=3)
    assert (store.database.get(KEY), store.checkpoint.commit) == (None, 3)


def test_a_rebuild_that_always_outlasts_deletions_fails_and_leaves_nothing(store, monkeypatch):
    with pytest.raises(HalfcentError, match=r"raise delete\.retention\.ms of ids and carry"):
        catch_up(store, Slow(monkeypatch, 9), commit=3)
    assert (store.database.get(KEY), store.checkpoint.offsets) == (None, {})
