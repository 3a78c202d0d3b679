"""The real settlement code, wired as `halfcent.worker` and `halfcent.follower` wire it."""

from collections import defaultdict
from enum import Enum
from typing import NamedTuple

from halfcent.decoding.decoder import Decoder
from halfcent.disk.store import ON_DISK
from halfcent.errors import StateError
from halfcent.records.envelope import IDENTITY_HEADER, Chunk
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.reports.totals import Totals
from halfcent.settlement.horizon import Horizon
from halfcent.settlement.partition import Layout, Partition
from halfcent.state.stored import FORWARD
from halfcent.worker.guards import topic_ids
from tests.simulation.config import Config
from tests.simulation.recovery import Tables, recover

_FETCH_BYTES = 1024 * 1024
_DEAD_LETTER_BYTES_MAX = 1_000_000


class Fate(Enum):
    """How a commit goes wrong. Either way the task sees an error, and rebuilds."""

    FAILS = "fails"
    LANDS_UNAWARE = "lands unaware"


class Step(NamedTuple):
    """One chunk that a partition was given."""

    place: tuple[str, int]
    chunk: Chunk
    at_ms: int


class Commit(NamedTuple):
    partition: int
    config: Config
    at_ms: int
    steps: list[Step]
    outbox: dict[tuple[str, int], list[tuple]]


def _as_of_0_1(forward):
    key, value, headers = forward
    return key, value, [header for header in headers if header[0] != IDENTITY_HEADER]


class Worker:
    """One process: its configuration, and its view of the whole app."""

    def __init__(self, cluster, config, directory):
        self.config = config
        self.directory = directory
        self.totals = Totals()
        self.horizon_ms = None
        self._cluster = cluster
        self._following = cluster.clock.start(self._follow())

    def stop(self):
        self._following.close()

    def _follow(self):
        cluster, clock, log = self._cluster, self._cluster.clock, self._cluster.log
        topics, horizon, positions = self.config.settings.topics, Horizon(), defaultdict(int)
        while True:
            for place in log.places(topics.drift):
                for chunk in log.read(place, positions[place], log.end(place)):
                    for record in chunk.records:
                        self.totals.feed(record.key, record.value)
                    positions[place] = chunk.next_offset
            progress = self.totals.progress
            committed = {(o, n): at for n, row in progress.items() for o, at in row.offsets.items()}
            yield cluster.delay(self, 0, 0.1)
            at_ms, ends = clock.now_ms, {}
            for number in cluster.numbers:
                yield clock.beats(0, 0.02)
                ends |= {(o, number): log.end(at) for o, at in cluster.sources(number).items()}
            horizon.observe(committed, at_ms, ends)
            cluster.oracle.on_horizon(horizon.time_ms)
            self.horizon_ms = horizon.time_ms
            yield cluster.delay(self, 0.2, 1)


class Task:
    """One partition, from a recovery until it is stopped. Its state runs ahead of its commits."""

    def __init__(self, cluster, worker, number):
        self.worker = worker
        self.number = number
        self.store_path = worker.directory and worker.directory / f"partition-{number}"
        self._store, self._tables = None, Tables()
        self._cluster = cluster
        self._settings = worker.config.settings
        self._steps, self._outbox = [], defaultdict(list)
        self._is_dirty = True  # the first commit records the topics and the terms
        self._in_flight = None
        self._activities = [cluster.clock.start(self._recover(), cluster.clock.beats(0, 0.5))]

    @property
    def is_idle(self):
        return not (self._is_dirty or self._in_flight)

    def stop(self):
        """Die at once. The next owner's fencing decides a commit that is in flight."""
        for activity in self._activities:
            if not activity.gi_running:  # that one is stopping the task, and then ends
                activity.close()
        if self._in_flight:
            self._decide(lands=self._cluster.chance.random() < 0.5)
        if self._store:
            self._store = self._cluster.disks.close(self.store_path)

    def _recover(self):
        cluster, log, settings = self._cluster, self._cluster.log, self._settings
        ids = topic_ids(settings, {name: log.facts(name) for name in settings.topics})
        if self.store_path:
            self._store = cluster.disks.open(self.store_path, len(cluster.numbers))
        compactions = log.compactions
        try:
            rows, index = yield from recover(
                cluster, settings, self.number, self._tables, self._store, ids
            )
        except StateError:
            if cluster.oracle.has_handed_over:
                cluster.oracle.counts["old workers refused"] += 1
                return self.stop()
            if log.compactions == compactions:
                raise
            return cluster.assign(self.number, self.worker)  # compaction overtook every reading
        cluster.oracle.counts["recoveries on disk" if self._store else "recoveries in memory"] += 1
        sources = cluster.sources(self.number)
        starts = {origin: log.start(place) for origin, place in sources.items()}
        layout = Layout(
            app_id=settings.app_id,
            topic_ids=ids,
            partitions=len(cluster.numbers),
            settled_partitions=log.facts(settings.topics.settled).partitions,
            record_bytes_max=RECORD_BYTES_MAX,
            event_bytes_max=_DEAD_LETTER_BYTES_MAX,
            dead_letter_bytes_max=_DEAD_LETTER_BYTES_MAX,
        )
        rulebook, now_ms = settings.rulebook, cluster.clock.now_ms
        self._partition = Partition(
            self.number, layout, rulebook, Decoder(rulebook), rows, starts, now_ms, index
        )
        self._partition.progress.note_owner(f"{cluster.chance.getrandbits(48):x}")
        if cluster.is_before_upgrade:
            self._partition.progress.format = 1
        while self.worker.horizon_ms is None:
            yield cluster.clock.beats(0.1, 0.2)
        self._activities.append(cluster.clock.start(self._commit_forever()))
        fed = set()
        while True:  # the input may gain partitions
            for origin, place in cluster.sources(self.number).items():
                if origin not in fed:
                    fed.add(origin)
                    self._activities.append(cluster.clock.start(self._feed(origin, place)))
            yield cluster.clock.beats(2, 6)

    def _feed(self, origin, place):
        cluster, log = self._cluster, self._cluster.log
        is_behind = False
        while True:
            yield cluster.delay(place, *((0, 0.05) if is_behind else (0.2, 1.5)))
            position = self._partition.progress.offsets.get(origin, 0)
            if position < (start := log.start(place)):
                chunk = Chunk([], start, lost=start - position)
            else:
                records_max = cluster.chance.choice([5, 50, 2000, 2000])
                fitting = _FETCH_BYTES // (cluster.plan.padding_bytes + 200)
                chunk = log.fetch(place, position, min(records_max, fitting))
            is_behind = chunk.next_offset < log.end(place)
            if chunk.next_offset > position:
                yield cluster.clock.beats(0, 0.05)
                weight_max = cluster.chance.choice([100, 1_000_000])
                for part in self._partition.parts_of(origin, chunk, weight_max):
                    self._settle(part, Step(place, part.chunk, cluster.clock.now_ms))
                    if part.chunk.next_offset < chunk.next_offset:
                        cluster.oracle.counts["chunks cut for their refunds"] += 1
                        yield cluster.clock.beats(0, 0.3)  # a commit may come between

    def _settle(self, part, step):
        topics, horizon_ms, origin = self._settings.topics, self.worker.horizon_ms, part.origin
        outputs = self._partition.process(part, step.at_ms, horizon_ms)
        rejected_partition = self.number % self._cluster.log.facts(topics.rejected).partitions
        self._add((topics.settled, self._partition.progress.settled_partition), outputs.settled)
        if topics.shadow:
            shadows = self._cluster.log.facts(topics.shadow).partitions
            self._add((topics.shadow, self.number % shadows), outputs.shadow)
        self._add((topics.rejected, rejected_partition), outputs.rejected)
        for home, records in outputs.forwarded.items():
            is_of_0_1 = self._cluster.is_before_upgrade and origin != FORWARD
            self._add((topics.forward, home), map(_as_of_0_1, records) if is_of_0_1 else records)
        self._steps.append(step)
        self._is_dirty = True

    def _commit_forever(self):
        cluster, clock = self._cluster, self._cluster.clock
        while True:
            yield clock.beats(0.1, 0.5)
            self._is_dirty |= self._partition.close_months(clock.now_ms)
            if not self._is_dirty:
                continue
            changes = self._partition.take_changes(clock.now_ms)
            for table, rows in changes.items():
                self._add(self._changelog(table), [(key, value, []) for key, value in rows.items()])
            steps, outbox = self._steps, self._outbox
            self._steps, self._outbox, self._is_dirty = [], defaultdict(list), False
            config = self.worker.config
            self._in_flight = Commit(self.number, config, clock.now_ms, steps, outbox)
            yield cluster.delay(self.number, 0, 0.5)
            fates = cluster.fates[self.number]
            fate = fates.pop() if fates and steps else None
            self._decide(lands=fate is not Fate.FAILS)
            yield clock.beats(0, 0.3)  # the answer is on its way
            if fate:
                return cluster.assign(self.number, self.worker)
            self._apply(changes)

    def _apply(self, changes):
        if self._store:
            progress, log = self._partition.progress, self._cluster.log
            ends = {t: log.end(self._changelog(t)) - 1 for t in changes if changes[t]}  # the marker
            owner = progress.owner_of(progress.commit)
            self._store.note_commit(progress.commit, changes, ends, owner)
            changes = {table: rows for table, rows in changes.items() if table not in ON_DISK}
        self._tables.apply(changes)

    def _decide(self, lands):
        commit, self._in_flight = self._in_flight, None
        if lands:
            self._cluster.oracle.on_commit(commit, self._cluster.log.commit(commit.outbox))
        else:
            self._cluster.log.abort(commit.outbox)

    def _add(self, place, records):
        if records := list(records):
            self._outbox[place] += [(self._cluster.clock.now_ms, *record) for record in records]

    def _changelog(self, table):
        return getattr(self._settings.topics, table), self.number
