"""When a store may be believed, in races that a real broker cannot be made to run."""

import asyncio

import pytest

from halfcent.disk.database import Engine
from halfcent.disk.store import Store
from halfcent.errors import DamagedError, StateError
from halfcent.records.envelope import Chunk
from halfcent.state.rows import Rows
from halfcent.state.stored import CARRY, DRIFT, IDS, OWNERS_KEPT, TABLES, Progress
from halfcent.worker.read_back import read_back

KEY = b'0/charge/["a","old"]'
NAME = KEY.decode()[2:]


class CompactedAway:
    """A replay of changelogs in which nothing is left."""

    def __init__(self, end, has_grown=False):
        self.starts, self.ends = dict.fromkeys(TABLES, 0), dict.fromkeys(TABLES, end)
        self._has_grown, self._positions = has_grown, {}

    def begin_at(self, offsets):
        self._positions |= offsets

    async def read(self, table):
        if lost := self.ends[table] - self._positions[table]:
            yield Chunk([], self.ends[table], lost), {}

    async def has_grown(self):
        return self._has_grown


class Memory:
    async def recover(self, name, partition, replay):
        rows = {}
        async for _, changes in replay.read(name):
            rows |= changes
        rows = {key: value for key, value in rows.items() if value}
        return Rows(partition, rows, list(rows))

    def forget(self, partition):
        pass


def catch_up(store, replay, **progress):
    async def accept(drift):
        return Progress(**progress)

    topic_ids = {IDS: "ids:1", CARRY: "carry:2", DRIFT: "drift:3"}
    return asyncio.run(read_back(0, replay, Memory(), store, topic_ids, accept))[0]


@pytest.fixture
def store(tmp_path):
    made = Store(Engine(), tmp_path / "store", 1)
    catch_up(made, CompactedAway(0))
    yield made
    made.database.close()


@pytest.mark.parametrize("charges_now", [0, 1])
def test_a_store_is_believed_only_if_it_has_as_many_charges_as_the_last_commit(store, charges_now):
    store.note_commit(1, {CARRY: {KEY: b"1 []", b"0/applied/x": b"1 1"}}, {CARRY: 1}, "")
    rows = catch_up(store, CompactedAway(5), commit=3, row_counts={CARRY: charges_now})
    assert bool(rows[CARRY].get(NAME)) == rows[CARRY].count == charges_now


@pytest.mark.parametrize(("due", "is_kept"), [({}, True), ({"1": (1, 1)}, False)])
def test_a_store_of_the_first_layout_is_kept_unless_the_app_has_had_charges(store, due, is_kept):
    store.note_commit(1, {CARRY: {b"0/applied/x": b"1 1"}}, {CARRY: 1}, "")
    store.checkpoint.layout = 1
    catch_up(store, CompactedAway(5), commit=3, due=due, row_counts={CARRY: 0})
    assert bool(store.database.get(b"0/applied/x")) == is_kept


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
    store.note_commit(3, {CARRY: {KEY: b"3 []"}}, {CARRY: 1}, "ours")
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
    """Gives a row, and then takes so long that Kafka drops the row's deletion."""

    def __init__(self, slow_reads, table=CARRY):
        super().__init__(2)
        self._slow_reads, self._table = slow_reads, table

    async def read(self, table):
        if table == self._table and self._slow_reads:
            self._slow_reads -= 1
            yield Chunk([], 1), {KEY: b"1 []"}
        yield Chunk([], 2, 1), {}


COUNTED = {"row_counts": {CARRY: 0, DRIFT: 0}}
NOT_COUNTED = {"due": {"1": (1, 1)}}  # as format 2 has it


@pytest.mark.parametrize("is_on_disk", [False, True])
@pytest.mark.parametrize(
    ("table", "progress"), [(CARRY, COUNTED), (DRIFT, COUNTED), (CARRY, NOT_COUNTED)]
)
def test_a_slow_replay_keeps_no_deleted_row(store, is_on_disk, table, progress):
    rows = catch_up(store if is_on_disk else None, Slow(1, table), commit=3, **progress)
    assert rows[table].get(NAME) is None


def test_a_replay_that_always_outlasts_deletions_fails_and_leaves_nothing(store):
    with pytest.raises(StateError, match=r"raise delete\.retention\.ms of ids, carry, drift"):
        catch_up(store, Slow(9), commit=3, **COUNTED)
    assert (store.database.get(KEY), store.checkpoint.offsets) == (None, {})
