"""An app's workers, who owns which partition, and what is being held up."""

from collections import defaultdict

from tests.simulation.workers import Task, Worker


class Cluster:
    def __init__(self, chance, clock, log, disks, plan, config, oracle, homes):
        self.chance, self.clock, self.log, self.plan = chance, clock, log, plan
        self.disks, self.oracle = disks, oracle
        self.config = config
        """What a worker gets when it next starts."""
        self.numbers = range(homes)
        self.is_before_upgrade = plan.has_forwards_of_0_1 and not config.start_from
        """While it is, the workers store what release 0.1 did."""
        self.workers = []
        self.tasks = {}
        self.fates = defaultdict(list)
        """By partition: how its next commits that have read anything will go wrong."""
        self._held_until_ms = {}
        self._paces = {}
        self._spare_directories = []
        for topic in config.settings.topics:
            log.create(topic, homes)
        for _ in range(plan.workers):
            self.start_worker()
        self.assign_orphans()

    def configure(self, config):
        self.config = config
        self.log.create(config.settings.topics.settled, self.chance.randint(1, 8))

    def sources(self, number):
        topics = self.config.settings.topics
        return topics.sources(number, len(self.numbers), self.log.facts(topics.input).partitions)

    def start_worker(self):
        """One that has a state directory finds there what an earlier worker left."""
        directory, spare = None, self._spare_directories
        if self.chance.random() < self.plan.disk_share:
            directory = spare.pop() if spare else self.disks.new_path()
        self.workers.append(Worker(self, self.config, directory))
        return self.workers[-1]

    def stop_worker(self, worker):
        """Gives the partitions that it leaves with no owner."""
        worker.stop()
        self.workers.remove(worker)
        self._spare_directories += filter(None, [worker.directory])
        owned = [number for number, task in self.tasks.items() if task.worker is worker]
        for number in owned:
            self.tasks.pop(number).stop()
        return owned

    def assign(self, number, worker):
        if number in self.tasks:
            self.tasks[number].stop()
        self.tasks[number] = Task(self, worker, number)

    def assign_orphans(self):
        for number in self.numbers:
            if self.workers and number not in self.tasks:
                self.assign(number, self.chance.choice(self.workers))

    def hold(self, what, for_ms):
        """Hold up the fetches of a place, the commits of a partition, or a worker's view."""
        until_ms = self.clock.now_ms + for_ms
        self._held_until_ms[what] = max(until_ms, self._held_until_ms.get(what, 0))

    def delay(self, what, low, high):
        """Draw a delay in beats, for something that has a pace of its own and may be held up."""
        if what not in self._paces:
            self._paces[what] = self.chance.choice([1, 1, 1, 3])
        held_ms = max(self._held_until_ms.get(what, 0) - self.clock.now_ms, 0)
        return held_ms + self.clock.beats(low, high) * self._paces[what]
