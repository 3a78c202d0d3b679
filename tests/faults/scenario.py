"""Workers on a cluster, and the faults that can befall them."""

import random
import signal
import sys

import psutil

from tests.faults.traffic import COMPARE, PARTITIONS, Traffic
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


class Scenario:
    def __init__(self, cluster, directory, workers, seed):
        self._cluster = cluster
        self._chance = random.Random(seed)
        self.app = App(cluster.address, directory)
        self.app.configure(f"compare = {COMPARE}\npartitions = {PARTITIONS}\n{policies_toml()}")
        self._size = workers
        self._seed = seed

    def __enter__(self):
        self._workers = [self._start() for _ in range(self._size)]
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

    def suffer(self, fault, per_second):
        """Cause one fault while traffic flows, and wait until all workers are back at work."""
        self.traffic.flow_during(lambda: self._cause(fault), per_second)
        self._wait_until_balanced(self._workers)

    def check(self):
        self.traffic.check(self._chance.choice(self._workers))

    def _cause(self, fault):
        victim = self._chance.choice([w for w in self._workers if w.owned_partitions()])
        others = [worker for worker in self._workers if worker is not victim]
        if fault in KILLS:
            self._arm(victim, fault)
            assert victim.process.wait(60) == -signal.SIGKILL, victim.log
            self._workers = [*others, self._start().ready()]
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
            self._workers = [*others, self._start().ready()]
            victim.stop()
        elif fault == "grow_input":
            self._grow_input()
        elif fault == "quota":
            self._throttle()
        else:
            self._kill_leader()

    def _grow_input(self):
        count = self.traffic.partitions + 2
        with self.app.admin() as admin:
            admin.create_partitions({self.app.topic: count})
        self.traffic.spread_over(count)
        wait_until(lambda: count - 1 in self.traffic.partitions_used, "traffic to the last one")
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

    def _start(self):
        return self.app.start([sys.executable, "-m", "tests.faults.trapped_worker", "run"])

    def _arm(self, worker, step):
        (self.app.directory / f"trap-{worker.process.pid}").write_text(step)

    def _wait_until_balanced(self, workers):
        def is_balanced():
            are_ready = all(worker.is_ready for worker in workers)
            return are_ready and sum(worker.owned_partitions() for worker in workers) == PARTITIONS

        wait_until(is_balanced, "the workers to share every partition", 300, 0.4)
