"""Workers on a cluster, and the faults that can befall them."""

import random
import shutil
import signal
import sys
from itertools import count

import psutil

from tests.faults.traffic import COMPARE, PARTITIONS, POLICIES, Traffic
from tests.support.app import App
from tests.support.billing_samples import policies_toml
from tests.support.quotas import THROTTLED, set_quotas
from tests.support.waiting import wait_until

KILLS = [
    "kill_before_sending",
    "kill_while_sending",
    "kill_before_commit",
    "kill_during_commit",
    "kill_after_commit",
]
FAULTS = [
    *KILLS,
    "grow_input",  # those that follow befall an input that has grown
    "freeze_before_commit",
    "freeze_anywhere",
    "join_and_leave",
    "kill_broker",
    "quota",
]
DISK_FAULTS = ["kill_before_disk_write", "stale_directory", "deleted_directory"]


class Scenario:
    def __init__(self, cluster, directory, workers, seed, on_disk=0):
        """`on_disk` of the workers have a `state_dir`, and so do those that replace them."""
        self._cluster = cluster
        self._chance = random.Random(seed)
        self.app = App(cluster.address, directory)
        policies = policies_toml(POLICIES)
        self.app.configure(
            f"strict = false\ncompare = {COMPARE}\npartitions = {PARTITIONS}\n{policies}"
        )
        self._size = workers
        self._seed = seed
        self._on_disk = on_disk
        self._directories = {}  # by worker
        self._homes = PARTITIONS
        self.env = {}
        """What makes a command the present app's."""

    def __enter__(self):
        self._workers = [self._start(n < self._on_disk) for n in range(self._size)]
        try:
            self._wait_until_balanced(self._workers)
        except BaseException:
            self.app.close()
            raise
        self.traffic = Traffic(self.app, random.Random(self._seed))
        return self

    def __exit__(self, *_):
        self.traffic.close()
        self.app.close()

    def suffer(self, fault, per_second, on_disk=False):
        """Cause one fault while traffic flows, and wait until all workers are back at work."""
        self.traffic.flow_during(lambda: self._cause(fault, on_disk), per_second)
        self._wait_until_balanced(self._workers)

    def grow_by_take_over(self, per_second):
        """Hand over to an app with more partitions, whose first workers are all killed."""
        self.traffic.flow_during(self._take_over, per_second)
        self._wait_until_balanced(self._workers)

    def _take_over(self):
        grown = PARTITIONS * (self.traffic.partitions // PARTITIONS + 1)
        self._grow_input(grown)
        last, *others = self._workers
        for worker in others:
            worker.stop()
        self._work_alone(last)
        last.stop()
        self._homes = grown
        name = self.app.name
        self.env = {"HALFCENT_APP_ID": f"{name}-2", "HALFCENT_START_FROM": f"app:{name}"}
        # The first two die at the take-over's own transaction, and the third as it inherits.
        for fault in ("kill_before_commit", "kill_after_commit", "kill_after_commit"):
            self._arm(victim := self._start(True), fault)
            assert victim.process.wait(60) == -signal.SIGKILL, victim.log
        assert (
            "still inheriting"
            in self.app.run("report", "--period", "2026", env=self.env, status=1).stderr
        )
        self._workers = [self._start(n < self._on_disk) for n in range(self._size)]

    def check(self):
        self.traffic.check(self._chance.choice(self._workers))

    def _cause(self, fault, on_disk):
        of_kind = [w for w in self._workers if (w in self._directories) == on_disk]
        victim = self._chance.choice([w for w in of_kind if w.owned_partitions()])
        others = [worker for worker in self._workers if worker is not victim]
        if fault in KILLS:
            self._arm(victim, fault)
            assert victim.process.wait(60) == -signal.SIGKILL, victim.log
            self._workers = [*others, self._start(on_disk, victim).ready()]
        elif fault in DISK_FAULTS:
            self._spoil_directory(fault, victim, others)
        elif fault.startswith("freeze"):
            if fault == "freeze_anywhere":
                victim.process.send_signal(signal.SIGSTOP)
            else:
                self._arm(victim, fault)
            process = psutil.Process(victim.process.pid)
            wait_until(lambda: process.status() == psutil.STATUS_STOPPED, "the worker to freeze")
            self._wait_until_balanced(others)  # so it is past its group timeout
            self._wait_for_progress(others[0])
            victim.process.send_signal(signal.SIGCONT)
            self._wait_until_balanced(self._workers)
        elif fault == "join_and_leave":
            self._workers = [*others, self._start(on_disk).ready()]
            victim.stop()
        elif fault == "grow_input":
            self._grow_input(self.traffic.partitions + 2)
        elif fault == "quota":
            self._throttle()
        else:
            self._kill_leader()

    def _spoil_directory(self, fault, victim, others):
        """The directory's worker is alone meanwhile, so that each of its stores is put to use."""
        directory, older = self._directories[victim], self.app.directory / "older"
        for worker in others:
            worker.stop()
        self._work_alone(victim)
        if fault == "kill_before_disk_write":
            self._arm(victim, fault)
            assert victim.process.wait(60) == -signal.SIGKILL, victim.log
        else:
            victim.stop()
        if fault == "stale_directory":
            shutil.copytree(directory, older)
            self._work_alone(victim := self._start(True, victim))
            victim.stop()
            shutil.rmtree(directory)
            older.rename(directory)
        elif fault == "deleted_directory":
            shutil.rmtree(directory)
        self._work_alone(successor := self._start(True, victim))
        rebuilt = successor.log.count("on disk afresh")
        assert rebuilt == (PARTITIONS if fault == "deleted_directory" else 0), successor.log
        self._workers = [successor, *(self._start(w in self._directories, w) for w in others)]

    def _work_alone(self, worker):
        self._wait_until_balanced([worker])
        self._wait_for_progress(worker)

    def _grow_input(self, grown):
        with self.app.admin() as admin:
            admin.create_partitions({self.app.topic: grown})
        self.traffic.spread_over(grown)
        wait_until(lambda: grown - 1 in self.traffic.partitions_used, "traffic to the last one")
        self._wait_for_progress(self._workers[0])

    def _throttle(self):
        with self.app.admin() as admin:
            set_quotas(admin, self.app.name, producer_byte_rate=51_200, consumer_byte_rate=102_400)
        try:
            wait_until(lambda: any(THROTTLED in w.log for w in self._workers), "a throttle", 300)
            self._wait_for_progress(self._workers[0])
        finally:
            with self.app.admin() as admin:
                set_quotas(admin, self.app.name, producer_byte_rate=None, consumer_byte_rate=None)

    def _kill_leader(self):
        partition = self._chance.randrange(PARTITIONS)
        node = self._cluster.nodes[self._partitions()[partition]["leader_id"]]
        node.stop(signal.SIGKILL)
        if len(self._cluster.nodes) == 1:
            wait_until(lambda: not any(w.is_ready for w in self._workers), "workers to notice")
        else:
            self._wait_for_progress(self._workers[0])
        node.launch()
        node.wait_until_started()
        size = len(self._cluster.nodes)
        wait_until(
            lambda: all(len(p["isr_nodes"]) == size for p in self._partitions(None)),
            "replicas",
            300,
            1,
        )

    def _partitions(self, topic=""):
        with self.app.admin() as admin:
            topics = admin.describe_topics(None if topic is None else [self.app.topic])
        return [partition for found in topics for partition in found["partitions"]]

    def _wait_for_progress(self, worker):
        """Until more is accounted for than had been sent: work has gone on despite the fault."""
        worker.accounted_for(self.traffic.sent + 100, 300)

    def _start(self, on_disk, predecessor=None):
        """On disk, it takes its predecessor's directory, or else the first that is not in use."""
        command = [sys.executable, "-m", "tests.faults.trapped_worker", "run"]
        if not on_disk:
            return self.app.start(command, self.env)
        in_use = {path for w, path in self._directories.items() if w.process.poll() is None}
        slots = (self.app.directory / f"state-{n}" for n in count())
        path = self._directories.get(predecessor) or next(p for p in slots if p not in in_use)
        worker = self.app.start([*command, "--state-dir", str(path)], self.env)
        self._directories[worker] = path
        return worker

    def _arm(self, worker, step):
        (self.app.directory / f"trap-{worker.process.pid}").write_text(step)

    def _wait_until_balanced(self, workers):
        def is_balanced():
            are_ready = all(worker.is_ready for worker in workers)
            return are_ready and sum(worker.owned_partitions() for worker in workers) == self._homes

        wait_until(is_balanced, "the workers to share every partition", 300, 0.4)
