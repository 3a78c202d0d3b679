"""The window on disk against the one in memory, through restarts, absences and compaction."""

import random

import pytest

from halfcent.disk.database import Engine
from halfcent.disk.index import DiskIndex
from halfcent.disk.store import Store
from halfcent.errors import DamagedError
from halfcent.records.transaction import Transaction
from halfcent.state.memory_index import MemoryIndex
from halfcent.state.rows import Rows
from halfcent.state.stored import IDS
from halfcent.state.window import IdWindow, identity_hash, read_ids_row

SPAN_MS = 1000
NAMES = [f"tx-{number}" for number in range(300)]


class Run:
    """One changelog, written in turns by a worker on disk and by one in memory."""

    def __init__(self, seed, path):
        self.chance = random.Random(seed)
        self.store = Store(Engine(), path, 1)
        self.log, self.table = [], {}
        self.position = self.now_ms = 0

    def take_turn(self, is_on_disk):
        chance = self.chance
        ids_max = chance.choice([1, 20, 100, 1000])
        rows = [Rows(0, self.table, list(self.table))]
        indexes = [MemoryIndex(rows[0])]
        if is_on_disk:
            self._catch_up()
            rows.append(Rows(0, self.store.database))
            indexes.append(DiskIndex(self.store))
            if self.table:
                assert indexes[1].extent == indexes[0].extent
            else:  # an empty window may go on from any number
                first, end, count = indexes[0].extent = indexes[1].extent
                assert (end - first, count) == (0, 0)
        windows = [IdWindow(*pair, ids_max, SPAN_MS) for pair in zip(rows, indexes, strict=True)]
        in_flight = {}
        for _ in range(chance.randint(1, 6)):
            self._work(windows)
            self._land(in_flight, is_on_disk)
            self._work(windows)
            for window in windows:
                window.write()
            in_flight, *others = [own.take_changes() for own in rows]
            assert all(changes == in_flight for changes in others)
        if chance.random() < 0.8:  # else the last commit fails
            self._land(in_flight, is_on_disk and chance.random() < 0.7)

    def _work(self, windows):
        chance = self.chance
        self.now_ms += chance.choice([0, 10, 10, 100, 100, 600, 2000])
        names = chance.choices(NAMES, k=chance.choice([0, 0, 1, 5, 60]))
        batch = [Transaction(name, chance.choice("1112"), "USD") for name in names]
        refused = {position for position in range(len(batch)) if chance.random() < 0.1}
        seen = []
        for window in windows:
            window.expire(self.now_ms)
            repeats = window.admit(batch, refused, self.now_ms)
            seen.append((repeats, window.count, window.oldest_ms, window.pushed_out_ms))
        assert seen[0] == seen[-1]

    def _land(self, changes, is_stored):
        self.log += changes.items()
        self.table |= changes
        for key in [key for key, row in changes.items() if row is None]:
            del self.table[key]
        if is_stored:
            self.store.apply({IDS: changes}, is_one_commit=True)
            self.position = len(self.log)

    def _catch_up(self):
        chance = self.chance
        if chance.random() < 0.1:
            self.store.clear()
            self.position = 0
        size = chance.choice([1, 3, 20, 1000])
        while self.position < len(self.log):
            if chance.random() < 0.1:
                self._compact(chance.randrange(len(self.log) + 1))
            chunk = self.log[self.position : self.position + size]
            self.store.apply({IDS: dict(filter(None, chunk))}, is_one_commit=False)
            self.position += len(chunk)
        self.store.trim(0)
        values = self.store.database.get_many([identity_hash(None, name) for name in NAMES])
        held = sum(len(read_ids_row(row)[1]) for row in self.table.values())
        assert len(list(filter(None, values))) == held

    def _compact(self, before):
        last = {record[0]: at for at, record in enumerate(self.log[:before]) if record}
        kept = set(last.values())
        self.log[:before] = [self.log[at] if at in kept else None for at in range(before)]


@pytest.mark.parametrize("seed", range(12))
def test_the_window_on_disk_remembers_and_forgets_as_the_one_in_memory(seed, tmp_path):
    run = Run(seed, tmp_path / "store")
    for _ in range(60):
        run.take_turn(is_on_disk=run.chance.random() < 0.5)
    run.store.database.close()


def test_no_damage_to_a_file_reads_as_a_missing_or_a_wrong_row(tmp_path):
    rows = {b"0/small": b"1.004 7", b"0/large": bytes(range(256)) * 20}
    chance, noticed = random.Random(1), 0
    for number in range(60):
        store = Store(Engine(), path := tmp_path / str(number), 1)
        store.checkpoint.commit = 7
        store.apply({"carry": rows}, is_one_commit=True)
        store.database.close()
        files = sorted(file for file in path.iterdir() if file.stat().st_size)
        file = files[number % len(files)]
        data, at = bytearray(file.read_bytes()), chance.randrange(file.stat().st_size)
        data[at] ^= 0xFF
        file.write_bytes(chance.choice([data, data, data[:at]]))
        store = Store(Engine(), path, 1)
        try:
            if store.checkpoint.commit:
                assert store.database.get_many(list(rows)) == list(rows.values()), file
            else:
                noticed += 1
        except DamagedError:
            noticed += 1
        store.database.close()
    assert noticed > 10
