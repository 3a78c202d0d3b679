"""What goes wrong. Each fault is an activity, and leaves a whole app behind when it ends."""

from functools import partial

from halfcent.replay.since import SettledSince, Unsent
from halfcent.state.rows import row_key
from halfcent.state.stored import PROGRESS, decode_progress
from tests.simulation import config
from tests.simulation.log import rows_of
from tests.simulation.plan import BEATS_IN_WINDOW as WINDOW
from tests.simulation.tables import read_totals
from tests.simulation.workers import Fate


class Faults:
    def __init__(self, chance, cluster, traffic):
        self._chance, self._cluster, self._traffic = chance, cluster, traffic
        self._clock, self._log = cluster.clock, cluster.log

    def menu(self):
        """Give every fault that may come at any time, by name."""
        plain = [
            self.failed_commit,
            self.unanswered_commit,
            self.slow_commits,
            self.crash,
            self.outage,
            self.rebalance,
            self.backlog,
            self.stale_view,
            self.wild_timestamps,
            self.stray_record,
            self.replay,
            self.late_replay,
            self.retention,
            self.unread_expiry,
            self.unread_compaction,
            self.changelog_compaction,
            self.slow_recovery,
            self.input_growth,
        ]
        if self._cluster.plan.disk_share:
            plain += [self.deleted_store, self.stale_store]
        return {fault.__name__: fault for fault in plain} | {
            f"change_of_{change.__name__}": partial(self.reconfigure, change)
            for change in config.CHANGES
            if change is not config.many_policies or self._cluster.plan.has_many_policies
        }

    def failed_commit(self):
        yield from self._doom(Fate.FAILS)

    def unanswered_commit(self):
        yield from self._doom(Fate.LANDS_UNAWARE)

    def slow_commits(self):
        yield from self._hold(self._chance.choice(self._cluster.numbers))

    def crash(self):
        yield from self._until(lambda: self._cluster.workers)
        yield from self._restart(self._any_worker(), self._clock.beats(0, 3))

    def outage(self):
        """Every worker is down for longer than the window, and the backlogs are read unevenly."""
        cluster = self._cluster
        yield from self._until(lambda: len(cluster.workers) == cluster.plan.workers)
        for worker in list(cluster.workers):
            cluster.stop_worker(worker)
        yield self._clock.beats(1.1 * WINDOW, 2.5 * WINDOW)
        cluster.hold(self._any_source(), self._clock.beats(0, WINDOW))
        for _ in range(cluster.plan.workers):
            cluster.start_worker()
        cluster.assign_orphans()

    def rebalance(self):
        yield from self._until(lambda: self._cluster.workers)
        for number in self._cluster.numbers:
            if self._chance.random() < 0.5:
                self._cluster.assign(number, self._any_worker())

    def backlog(self):
        yield from self._hold(self._any_source())

    def stale_view(self):
        yield from self._until(lambda: self._cluster.workers)
        yield from self._hold(self._any_worker())

    def wild_timestamps(self):
        lasting_ms = self._clock.beats(1, WINDOW)
        self._traffic.wild_until_ms = self._clock.now_ms + lasting_ms
        yield lasting_ms

    def stray_record(self):
        self._traffic.publish_stray()
        yield 0

    def replay(self, letters=None):
        """The letters are chosen by the code of `halfcent replay`."""
        cluster, oracle = self._cluster, self._cluster.oracle
        if letters is None:
            letters = [oracle.letters.popleft() for _ in range(len(oracle.letters))]
        totals = read_totals(self._log, self._topics)
        if totals.is_inheriting:
            return
        since = SettledSince(cluster.config.settings, self._log, totals, archive=None)
        since.look_for(letter for _, letter in letters)
        for sent, letter in letters:
            reason = since.reason_to_keep(letter)
            oracle.on_replay(sent, letter, cluster.config, is_sent=reason is None)
            oracle.counts["letters that need force"] += reason is Unsent.UNKNOWN
            if reason is None:
                self._traffic.replay(sent, letter)
        yield 0

    def late_replay(self):
        """An event is rejected and is sent again corrected. Its letter is replayed much later."""
        oracle, corrected = self._cluster.oracle, self._traffic.fresh(policy="floor")
        self._traffic.publish(corrected | {"policy": "not_yet_defined"})
        yield self._clock.beats(2, 5)
        letters = [pair for pair in oracle.letters if pair[0].fields["id"] == corrected["id"]]
        if oracle is self._traffic.cluster.oracle:
            self._traffic.publish(corrected)
        yield self._clock.beats(1.2 * WINDOW, 2 * WINDOW)
        if oracle is self._traffic.cluster.oracle:
            if letters and letters[0][1].offset % 2:  # at times, the correction has expired by then
                for place in self._log.places(self._topics.settled):
                    self._log.expire(place, self._log.end(place))
            yield from self.replay(letters)

    def retention(self):
        """Old records go from one topic, but none that a worker has yet to read."""
        topic = self._chance.choice([t for t in self._topics if t not in self._topics.changelogs])
        before_ms = self._clock.now_ms - self._clock.beats(0, 4 * WINDOW)
        for place in self._log.places(topic):
            before = self._log.offset_at(place, before_ms)
            self._log.expire(place, min(before, self._read_up_to(place)))
        yield 0

    def unread_expiry(self):
        yield from self._destroy(self._any_source(), self._log.expire)

    def unread_compaction(self):
        place = self._chance.choice(self._log.places(self._topics.input))
        yield from self._destroy(place, self._log.compact)

    def changelog_compaction(self):
        now_ms = self._clock.now_ms
        for topic in self._topics.changelogs:
            for place in self._log.places(topic):
                before = self._log.offset_at(place, now_ms - self._clock.beats(0, WINDOW))
                self._log.compact(place, before, now_ms - self._clock.beats(0, WINDOW))
        yield 0

    def slow_recovery(self):
        """Kafka drops every deletion while a partition is part of the way through a changelog."""
        cluster = self._cluster
        task = yield from self._any_task(lambda task: True)
        place = self._chance.choice(self._topics.changelogs), task.number
        lasting_ms = self._clock.beats(2, WINDOW)
        cluster.hold(place, lasting_ms)
        cluster.assign(task.number, task.worker)
        yield lasting_ms - 1
        self._drop_deletions(task.number)

    def deleted_store(self):
        if task := (yield from self._any_task(lambda task: task.store_path)):
            self._tamper(task, lambda path: self._cluster.disks.replace(path))

    def stale_store(self):
        """A store is put back as it was, as after a crash or from a backup."""
        cluster, disks = self._cluster, self._cluster.disks
        if task := (yield from self._any_task(lambda task: task.store_path)):
            number, backup = task.number, disks.new_path()
            self._tamper(task, lambda path: disks.replace(backup, path))
            yield self._clock.beats(1, 3 * WINDOW)
            if self._chance.random() < 0.5:
                self._drop_deletions(number)
            if (task := cluster.tasks.get(number)) and task.store_path:
                self._tamper(task, lambda path: disks.replace(path, backup))

    def input_growth(self):
        self._log.grow(self._topics.input, self._chance.randint(1, 3))
        yield 0

    def upgrade(self):
        """All partitions leave format 1 at once, while forwards that bear no identity wait."""
        cluster = self._cluster
        if self._chance.random() < 0.7:  # so that the receiver reads some of them otherwise
            yield self._clock.beats(0, WINDOW)
            yield from self.reconfigure(config.account_field)
        yield self._clock.beats(0, WINDOW)
        cluster.is_before_upgrade = False
        for number, task in list(cluster.tasks.items()):
            cluster.assign(number, task.worker)

    def reconfigure(self, change):
        """Restart the workers one by one, so that two configurations run side by side."""
        cluster = self._cluster
        cluster.configure(change(cluster.config, self._chance, cluster.plan))
        for worker in list(cluster.workers):
            yield from self._restart(worker, self._clock.beats(0, 1))
            yield self._clock.beats(0, WINDOW)

    def _restart(self, worker, down_ms):
        cluster = self._cluster
        if worker in cluster.workers:
            owned = cluster.stop_worker(worker)
            if self._chance.random() < 0.5:
                cluster.assign_orphans()
            yield down_ms
            successor = cluster.start_worker()
            for number in owned:
                cluster.assign(number, successor)
            cluster.assign_orphans()

    def _tamper(self, task, change):
        task.stop()
        change(task.store_path)
        self._cluster.assign(task.number, task.worker)

    def _drop_deletions(self, number):
        for topic in self._topics.changelogs:
            place = topic, number
            self._log.compact(place, self._log.end(place), self._clock.now_ms)

    def _any_task(self, suits):
        yield from self._until(lambda: self._cluster.tasks)
        tasks = list(filter(suits, self._cluster.tasks.values()))
        return self._chance.choice(tasks) if tasks else None

    def _doom(self, fate):
        self._cluster.fates[self._chance.choice(self._cluster.numbers)].append(fate)
        yield 0

    def _hold(self, what):
        lasting_ms = self._clock.beats(1, 2.5 * WINDOW)
        self._cluster.hold(what, lasting_ms)
        yield lasting_ms

    def _destroy(self, place, remove):
        lasting_ms = self._clock.beats(3, WINDOW)
        self._cluster.hold(place, lasting_ms)
        yield lasting_ms - 1
        remove(place, max(self._log.end(place) - self._chance.randrange(10), 0))

    def _read_up_to(self, place):
        number = place[1] % len(self._cluster.numbers)
        for origin, source in self._cluster.sources(number).items():
            if place == source:
                drift = rows_of(self._log.read_whole((self._topics.drift, number)))
                row = drift.get(row_key(number, PROGRESS))
                return decode_progress(row).offsets.get(origin, 0) if row else 0
        return self._log.end(place)

    def _until(self, condition):
        while not condition():
            yield self._clock.beat_ms

    def _any_worker(self):
        return self._chance.choice(self._cluster.workers)

    def _any_source(self):
        sources = self._cluster.sources(self._chance.choice(self._cluster.numbers))
        return self._chance.choice(list(sources.values()))

    @property
    def _topics(self):
        return self._cluster.config.settings.topics
