"""The broker that all measurements share, and one timed run of a contender on it."""

import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import kafka
import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition

from benchmarks.traffic import TIDY, Traffic
from benchmarks.workload import PARTITIONS, Workload, preload

_POLL_SECONDS = 0.1
_RUN_SECONDS_MAX = 1800


def peak_megabytes_of(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@dataclass(frozen=True)
class Run:
    """One contender's processes. Its name is its app id, and the prefix of its topics."""

    name: str
    processes: Sequence[psutil.Popen]
    log: Path

    @property
    def output(self) -> str:
        return f"{self.name}-out"

    @property
    def cpu_seconds(self) -> float:
        return float(sum(sum(process.cpu_times()[:2]) for process in self.processes))

    @property
    def peak_megabytes(self) -> float:
        return sum(peak_megabytes_of(process.pid) for process in self.processes)

    def seconds_to_recover(self) -> float:
        """Wait for halfcent to be ready, and give how long that took once it had its partitions."""
        self.wait_until(lambda: "Ready" in self.log.read_text())
        lines = self.log.read_text().splitlines()
        assigned, ready = (
            next(datetime.fromisoformat(line.split()[0]) for line in lines if words in line)
            for words in ("Assigned", "Ready")
        )
        return (ready - assigned).total_seconds()

    @property
    def recovered_ids(self) -> int:
        lines = self.log.read_text().splitlines()
        return sum(int(line.split()[-3]) for line in lines if "ids remembered" in line)

    def wait_until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _RUN_SECONDS_MAX
        while not condition():
            has_ended = any(process.poll() is not None for process in self.processes)
            if has_ended or time.monotonic() > deadline:
                raise RuntimeError(f"{self.name} did not finish:\n{self.log.read_text()[-3000:]}")
            time.sleep(_POLL_SECONDS)


@dataclass(frozen=True, order=True)
class Speed:
    events_per_second: float
    cpu_microseconds: float
    peak_megabytes: float
    peak_megabytes_at_a_tenth: float
    timed_seconds: float


class _Mark(NamedTuple):
    written: int
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


class Bench:
    def __init__(self, broker: str, directory: Path, steady_seconds: float) -> None:
        self.broker = broker
        self.directory = directory
        self.steady_seconds = steady_seconds
        self.partitions = PARTITIONS
        """Of the topics that are made from now on."""
        self.admin = kafka.KafkaAdminClient(bootstrap_servers=broker)
        self._watcher = kafka.KafkaConsumer(bootstrap_servers=broker)
        self._numbers = count()
        self._workloads: dict[tuple[int, Traffic, int], Workload] = {}

    def close(self) -> None:
        self.admin.close()
        self._watcher.close()

    def create_topic(self, name: str) -> None:
        topic = {"num_partitions": self.partitions}
        self.admin.create_topics({name: topic}, wait_for_metadata=True)

    def workload(self, events: int, traffic: Traffic = TIDY) -> Workload:
        if (kind := (events, traffic, self.partitions)) not in self._workloads:
            topic = f"in-{next(self._numbers)}"
            self.create_topic(topic)
            self._workloads[kind] = preload(self.broker, topic, events, traffic)
        return self._workloads[kind]

    def forget_workloads(self) -> None:
        """Give their disk and page cache back."""
        if topics := [workload.topic for workload in self._workloads.values()]:
            self.admin.delete_topics(topics)
        self._workloads.clear()

    @contextmanager
    def partitioned(self, partitions: int) -> Iterator[None]:
        self.partitions = partitions
        yield
        self.partitions = PARTITIONS

    def consumer(self, **config: object) -> Consumer:
        defaults = {
            "group.id": "bench",
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
        }
        return Consumer({"bootstrap.servers": self.broker, **defaults, **config})

    @contextmanager
    def app(self) -> Iterator[str]:
        """Give a new app's name, and afterwards delete its topics."""
        name = f"run{next(self._numbers):03d}"
        self.create_topic(f"{name}-out")
        self.create_topic(f"{name}-bad")
        yield name
        self.admin.delete_topics([topic for topic in self.admin.list_topics() if name in topic])
        shutil.rmtree(self.directory / name, ignore_errors=True)

    @contextmanager
    def running(
        self, name: str, topic: str, command: Sequence[str], env: Mapping[str, str], copies: int = 1
    ) -> Iterator[Run]:
        """Peers read the BENCH_ variables, and halfcent the others."""
        directory = self.directory / name
        directory.mkdir(exist_ok=True)
        places = {
            "BROKER": self.broker,
            "APP_ID": name,
            "TOPIC": topic,
            "SETTLED_TOPIC": f"{name}-out",
            "REJECTED_TOPIC": f"{name}-bad",
        }
        variables = {f"{p}_{key}": v for p in ("BENCH", "HALFCENT") for key, v in places.items()}
        environment = os.environ | variables | dict(env)
        with (directory / "log").open("wb") as log:
            processes = [
                psutil.Popen(command, cwd=directory, env=environment, stdout=log, stderr=log)
                for _ in range(copies)
            ]
        try:
            yield Run(name, processes, directory / "log")
        finally:
            for process in processes:
                if process.poll() is None:
                    process.terminate()
            for process in psutil.wait_procs(processes, 30)[1]:
                process.kill()

    def speed(self, run: Run, workload: Workload) -> Speed:
        return self.speeds([run], workload)[0]

    def speeds(self, runs: Sequence[Run], workload: Workload) -> list[Speed]:
        """Measure each from a tenth of its output to nine tenths.

        Start-up is then left out, and so is any head start from records that wait in a buffer.
        """
        marks: dict[str, list[_Mark]] = {run.name: [] for run in runs}

        def have_all_marks() -> bool:
            for run in runs:
                own, written = marks[run.name], self._written(run.output)
                if len(own) < 2 and written >= (0.1, 0.9)[len(own)] * workload.settled:
                    own.append(
                        _Mark(written, time.monotonic(), run.cpu_seconds, run.peak_megabytes)
                    )
            return all(len(own) == 2 for own in marks.values())

        runs[0].wait_until(have_all_marks)
        speeds = []
        for run in runs:
            first, last = marks[run.name]
            if not (written := last.written - first.written):
                raise RuntimeError(
                    f"{workload.events:,} events are too few to time; raise --events"
                )
            run.wait_until(partial(self.has_committed, run.name, workload))
            seconds, cpu_seconds = (
                last.seconds - first.seconds,
                last.cpu_seconds - first.cpu_seconds,
            )
            peaks = run.peak_megabytes, first.peak_megabytes
            speeds.append(Speed(written / seconds, cpu_seconds * 1e6 / written, *peaks, seconds))
        return speeds

    def read(self, topic: str) -> Iterator[Message]:
        with closing(self.consumer(**{"enable.partition.eof": True})) as consumer:
            unfinished = set(range(self.partitions))
            consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in unfinished])
            while unfinished:
                for message in consumer.consume(10_000, 0.1):
                    if message.error():
                        unfinished.discard(message.partition())
                    else:
                        yield message

    def _ends(self, topic: str) -> list[int]:
        places = [kafka.TopicPartition(topic, number) for number in range(self.partitions)]
        ends = self._watcher.end_offsets(places)
        return [ends[place] for place in places]

    def _written(self, topic: str) -> int:
        return sum(self._ends(topic))

    def has_committed(self, name: str, workload: Workload) -> bool:
        """halfcent forwards through a topic of its own, and its peers repartition."""
        committed: Counter[str] = Counter()
        for place, at in self.admin.list_group_offsets(name)[name].items():
            committed[place.topic] += at.offset
        topics = (topic for topic in self.admin.list_topics() if name in topic)
        hops = [t for t in topics if "changelog" not in t and re.search("forward|repartition", t)]
        # Quix Streams does not commit the marker that ends each partition.
        return committed[workload.topic] >= workload.events and all(
            committed[hop] >= self._written(hop) - self.partitions * hop.startswith("repartition")
            for hop in hops
        )
