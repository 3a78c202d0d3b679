"""One seed, from its first record to its last check."""

import random
from collections import Counter
from itertools import product

from halfcent.audit.run import audit_log
from tests.simulation import tables
from tests.simulation.clock import Clock
from tests.simulation.cluster import Cluster
from tests.simulation.config import first_config
from tests.simulation.disks import Disks
from tests.simulation.faults import Faults
from tests.simulation.log import Log, rows_of
from tests.simulation.oracle import Oracle
from tests.simulation.plan import BEATS_IN_WINDOW, draw_plan
from tests.simulation.takeover import try_to_take_over
from tests.simulation.traffic import Traffic, home_of
from tests.simulation.violation import Violation, require_equal
from tests.support.model_calendar import DAY_MS, first_open_month

_STORMS = 2
_CALMING_BEATS_MAX = 2000
_TAKE_OVER_TRIES_MAX = 50


class Simulation:
    ORACLE, TRAFFIC, FAULTS, FLAGS = Oracle, Traffic, Faults, ""
    AUDITED_SEEDS_EVERY = 8  # the audits of a seed take longer than all the rest of it
    draw_plan, first_config = staticmethod(draw_plan), staticmethod(first_config)

    def __init__(self, seed):
        self.seed = seed
        self._chance = chance = random.Random(seed)
        self.plan = plan = self.draw_plan(chance)
        self.clock = Clock(chance, plan.beat_ms, plan.start_ms)
        self.log = Log()
        self._disks = Disks()
        first = self.first_config(plan, seed), self.ORACLE(plan.partitions), plan.partitions
        self.apps = [Cluster(chance, self.clock, self.log, self._disks, plan, *first)]
        """The last reads the input. It has taken over from any before it."""
        self.traffic = self.TRAFFIC(chance, self.cluster)
        self.faults = Counter()
        self._faults = self.FAULTS(chance, self.cluster, self.traffic)
        self.menu = menu = self._faults.menu()
        self.chosen = chance.sample(list(menu), chance.randint(3, len(menu)))
        self._faults_under_way = 0

    @property
    def cluster(self):
        return self.apps[-1]

    @property
    def oracle(self):
        return self.cluster.oracle

    @property
    def counts(self):
        return sum((app.oracle.counts for app in self.apps), Counter())

    @property
    def settings(self):
        """The newest. In a storm, some workers may not have them yet."""
        return self.cluster.config.settings

    def run(self):
        try:
            self.calm()
            if self.plan.has_forwards_of_0_1:
                self._begin("upgrade", self._faults.upgrade)
            if self.plan.has_many_policies:
                self.traffic.use_every_policy()
            for _ in range(_STORMS):
                self._storm()
                self.audit(is_calm=False)
                self.calm()
                self._check_tables()
                self.audit(is_calm=True)
            self._check_forgetting()
            self._check_tables()
            self.audit(is_calm=True)
        except Exception as error:
            error.add_note(
                f"Seed {self.seed} failed at {self.clock.now_ms} ms. Run it again with:\n"
                f'  make simulate ARGS="--seed {self.seed} --seeds 1{self.FLAGS}"\n'
                f"{self.plan}\nFaults so far: {dict(self.faults)}"
            )
            raise
        finally:
            self._disks.remove_all()
        return self

    def audit(self, is_calm):
        """The audit must pass every run that the model does, whole and from any time."""
        # The audit cannot follow a forward of 0.1 that was read anew, once it has expired.
        is_beyond_it = self.faults["upgrade"] and self.faults["change_of_account_field"]
        if self.seed % self.AUDITED_SEEDS_EVERY or is_beyond_it:
            return
        now_ms = self.clock.now_ms
        since_ms = now_ms - random.Random(now_ms).randrange(self.plan.beats * self.plan.beat_ms)
        for app, since in product(self.apps, (None, since_ms)):
            settings, lost = app.config.settings, app.oracle.destroyed_unseen(self.log)
            report = audit_log(settings, self.log, since, lambda done, total: None)
            false = [d for d in report.differences if d.kind != "missing" or d.source not in lost]
            require_equal("audit", f"of {settings.app_id} since {since}", false[:3], [])

    def _storm(self):
        """Traffic flows and faults come. Some of them are still under way at the end."""
        flowing = self.clock.start(self.traffic.flow())
        lasting_ms = self.plan.beats * self.plan.beat_ms // _STORMS
        end_ms = self.clock.now_ms + lasting_ms
        while self.clock.now_ms < end_ms:
            name = self._chance.choice(self.chosen)
            self._begin(name, self.menu[name])
            self.clock.run(self.clock.beats(0, BEATS_IN_WINDOW))
            is_due = self.plan.is_taken_over and len(self.apps) == 1
            if is_due and self.clock.now_ms > end_ms - lasting_ms // 3:
                self.take_over()
        flowing.close()

    def take_over(self):
        """Traffic goes on. After a refusal the old app gets time for its forwards, and no input."""
        old = self.cluster
        for _ in range(_TAKE_OVER_TRIES_MAX):
            if new := try_to_take_over(old):
                self.faults["take_over"] += 1
                self.apps.append(new)
                self.traffic.cluster = new
                self.menu = self.FAULTS(self._chance, new, self.traffic).menu()
                return
            old.oracle.counts["take-overs refused"] += 1
            lasting_ms = self.clock.beats(3, 2 * BEATS_IN_WINDOW)
            for place in self.log.places(self.settings.topics.input):
                old.hold(place, lasting_ms)
            self.clock.run(lasting_ms)
        raise Violation("stuck", "the take-over is refused again and again")

    def _begin(self, name, fault):
        def counted():
            yield from fault()
            self._faults_under_way -= 1

        self.faults[name] += 1
        self._faults_under_way += 1
        self.clock.start(counted())

    def calm(self):
        """Wait until the faults have ended, and every record has had its outcome."""
        for _ in range(_CALMING_BEATS_MAX):
            is_idle = all(task.is_idle for task in self.cluster.tasks.values())
            if is_idle and not self._faults_under_way and not self.oracle.waiting:
                return
            self.clock.run(self.plan.beat_ms)
        raise Violation("stuck", f"with no fault, these still wait: {self.oracle.waiting[:5]}")

    def _check_tables(self):
        for app in self.apps:
            topics, oracle = app.config.settings.topics, app.oracle
            if early := oracle.forgotten_early:
                raise Violation("early", f"{early[0]} was forgotten before its time had ended")
            totals = tables.read_totals(self.log, topics)
            tables.check_totals(totals, oracle)
            tables.check_days(totals)
            oracle.periods.check_tables(totals, self.clock.now_ms)
            tables.check_carries(self.log, topics, oracle)

    def _check_closing(self):
        """Months close with no traffic too."""
        config, lately_ms = self.cluster.config, self.clock.now_ms - 5 * self.plan.beat_ms
        due = first_open_month(config.time_zone, config.close_after_days, lately_ms)
        for number in self.cluster.numbers:
            if self.oracle.periods.first_open[number] < due:
                raise Violation("stuck", f"partition {number} leaves the month before {due} open")

    def _check_forgetting(self):
        """After a quiet window, one new record leaves a partition with no id but that one.

        Where charges expire, the quiet outlasts them too.
        """
        days = self.plan.refundable_days or 0
        quiet_ms = max(self.cluster.config.window_seconds * 1000, days * DAY_MS)
        self.clock.run(quiet_ms + self.clock.beats(20, 20))
        self._check_closing()
        homes = len(self.cluster.numbers)
        for number in range(homes):
            names = (f"last-{n}" for n in range(1000))
            name = next(name for name in names if home_of(name, homes) == number)
            self.traffic.publish({"id": name, "amount": "1", "currency": "EUR", "policy": "floor"})
        self.calm()
        totals = tables.read_totals(self.log, self.settings.topics)
        for place in self.log.places(self.settings.topics.ids):
            kept = (
                totals.progress[place[1]].remembered_ids,
                len(rows_of(self.log.read_whole(place))),
            )
            require_equal("unforgotten", f"the ids and rows of partition {place[1]}", kept, (1, 1))
        for place in self.log.places(self.settings.topics.carry) if days else ():
            rows = rows_of(self.log.read_whole(place))
            left = [key for key in rows if key.split(b"/")[1] in (b"charge", b"due")]
            require_equal("unforgotten", f"the charges of partition {place[1]}", left[:3], [])
