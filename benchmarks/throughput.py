"""halfcent beside its peers, and the cost of its options."""

import json
import os
import subprocess
import sys
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

import jgo

from benchmarks import checks
from benchmarks.bench import Bench, Speed
from benchmarks.traffic import (
    AVRO,
    AVRO_SCHEMA,
    DEBEZIUM,
    INVOICES,
    MAPPED_INVOICES,
    PAYMENTS,
    TIDY,
    UNKEYED,
    Traffic,
)
from benchmarks.workload import PARTITIONS, Workload
from halfcent.local.jars import find_java, pinned_jars
from tests.support.app import ROOT
from tests.support.registry import running_registry

PEERS = Path(__file__).parent / "peers"
QUIX_PYTHON = Path(__file__).parents[1] / ".venv-quix" / "bin" / "python"
WORKER = [*checks.HALFCENT, "run"]

_HEADROOM = 1.4  # for a faster spell of the machine


@dataclass(frozen=True)
class Contender:
    label: str
    command: Sequence[str]
    check: Callable[[Bench, str, Workload], None]
    share: float = 1
    """It gets this many times `--events`, and more if they last less than `--seconds`."""
    traffic: Traffic = TIDY
    env: Mapping[str, str] = field(default_factory=dict)
    copies: int = 1
    partitions: int = PARTITIONS


def payments(bench: Bench, events: int, runs: int) -> None:
    compare(bench, _all_contenders(bench, PAYMENTS, 5), events, runs)


def debezium(bench: Bench, events: int, runs: int) -> None:
    compare(bench, _beside_kafka_streams(bench, DEBEZIUM, 3.5), events, runs)


def tidy(bench: Bench, events: int, runs: int) -> None:
    copy = [sys.executable, str(PEERS / "copy_loop.py")]
    copy_loop = Contender("copy loop on aiokafka", copy, checks.check_copy, share=16)
    compare(bench, [*_all_contenders(bench, TIDY, 9), copy_loop], events, runs)


def partitions(bench: Bench, events: int, runs: int) -> None:
    """One worker on payments, with few partitions and with many."""
    one = Contender("", WORKER, checks.check_halfcent, 2, PAYMENTS)
    contenders = [replace(one, label=f"{n} partitions", partitions=n) for n in (PARTITIONS, 64)]
    compare(bench, contenders, events, runs)


def formats(bench: Bench, events: int, runs: int) -> None:
    """One worker on each kind of traffic."""
    whole, tallies = checks.check_halfcent, checks.check_halfcent_tallies
    adapter = {"HALFCENT_ADAPTER": "benchmarks.adapter:adapt", "PYTHONPATH": str(ROOT)}
    with _avro_registry() as registry:
        writing_avro = registry | {"HALFCENT_OUTPUT_FORMAT": "avro"}
        contenders = [
            Contender("payments", WORKER, whole, 4, PAYMENTS),
            Contender("payments through an adapter", WORKER, whole, 1.5, PAYMENTS, adapter),
            Contender("payments, written as Avro", WORKER, tallies, 1.5, PAYMENTS, writing_avro),
            Contender("small payments, read as Avro", WORKER, whole, 3, AVRO, registry),
            Contender("invoices", WORKER, whole, 0.2, INVOICES),
            Contender("invoices with a mapped discount", WORKER, whole, 0.12, MAPPED_INVOICES),
        ]
        compare(bench, contenders, events, runs)


@contextmanager
def _avro_registry() -> Iterator[dict[str, str]]:
    """Give the environment in which a worker finds the schema of the Avro traffic.

    It names the subject, since each run has a topic of its own, and a schema that is not known to
    be the topic's gives every record a warning.
    """
    subject = "payments-value"
    with running_registry() as registry:
        registry.register({"schema": json.dumps(AVRO_SCHEMA)}, subject=subject)
        settings = tomllib.loads(registry.config) | {"schema_registry_subject": subject}
        yield {f"HALFCENT_{name.upper()}": value for name, value in settings.items()}


def _beside_kafka_streams(bench: Bench, traffic: Traffic, share: float) -> list[Contender]:
    streams, own, peer = kafka_streams(bench.directory), checks.check_halfcent, checks.check_peer
    return [
        Contender("halfcent, two workers", WORKER, own, share, traffic, copies=2),
        Contender("Kafka Streams, in memory", [*streams, "memory", "2"], peer, share, traffic),
        Contender("Kafka Streams, RocksDB", [*streams, "rocksdb", "2"], peer, share, traffic),
    ]


def _all_contenders(bench: Bench, traffic: Traffic, share: float) -> list[Contender]:
    faust = [sys.executable, str(PEERS / "faust_agent.py"), "worker", "--without-web"]
    quix = [str(QUIX_PYTHON), str(PEERS / "quix_app.py")]
    return [
        *_beside_kafka_streams(bench, traffic, share),
        Contender("Quix Streams", quix, checks.check_peer, 0.6, traffic),
        Contender("Faust, at least once", faust, checks.check_peer, 0.1, traffic),
    ]


def warm_up(bench: Bench, events: int) -> None:
    """Have the broker's JIT compiler do its work before anything is timed."""
    for _ in range(2):
        _measure(bench, Contender("", WORKER, checks.check_halfcent, traffic=UNKEYED), events)


def costs(bench: Bench, events: int, runs: int) -> None:
    def comparing(*more: str) -> dict[str, str]:
        return {"HALFCENT_COMPARE": json.dumps(["half_away_from_zero", "half_even", *more])}

    tallies, whole = checks.check_halfcent_tallies, checks.check_halfcent
    contenders = [
        Contender("default settings", WORKER, whole),
        Contender("no keys: 3 in 4 forwarded", WORKER, whole, traffic=UNKEYED),
        Contender(
            "carry_forward applied",
            WORKER,
            tallies,
            env={"HALFCENT_DEFAULT_POLICY": "carry_forward"},
        ),
        Contender(
            "2 more modes compared", WORKER, tallies, env=comparing("half_toward_zero", "truncate")
        ),
        Contender("cash compared too", WORKER, tallies, env=comparing("cash")),
        Contender("carry_forward compared too", WORKER, tallies, env=comparing("carry_forward")),
    ]
    compare(bench, [replace(contender, share=6) for contender in contenders], events, runs)


def compare(bench: Bench, contenders: Sequence[Contender], events: int, runs: int) -> None:
    """The contenders take turns, so that a slow spell of the machine hits them all."""
    speeds: dict[str, list[Speed]] = {contender.label: [] for contender in contenders}
    sizes = {contender.label: int(events * contender.share) for contender in contenders}
    for _ in range(runs):
        for contender in contenders:
            sizes[contender.label], speed = _measure_steady(
                bench, contender, sizes[contender.label]
            )
            speeds[contender.label].append(speed)
    first = median(speed.events_per_second for speed in speeds[contenders[0].label])
    print(
        "| Run | Events | Seconds timed | Events a second (range) | CPU µs an event | Peak MB "
        "| First row ÷ this |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for contender in contenders:
        found = speeds[contender.label]
        rates = [speed.events_per_second for speed in found]
        print(
            f"| {contender.label} | {sizes[contender.label]:,} "
            f"| {min(speed.timed_seconds for speed in found):.0f} "
            f"| {median(rates):,.0f} ({min(rates):,.0f} to {max(rates):,.0f}) "
            f"| {median(speed.cpu_microseconds for speed in found):.1f} "
            f"| {median(speed.peak_megabytes for speed in found):.0f} "
            f"| {first / median(rates):.2f} |"
        )


def _measure_steady(bench: Bench, contender: Contender, events: int) -> tuple[int, Speed]:
    """A run that is too short does not count. Give how many events it took, and their speed."""
    while True:
        speed = _measure(bench, contender, events)
        print(f"{contender.label}, {events:,} events: {speed}", file=sys.stderr)
        if speed.timed_seconds >= bench.steady_seconds:
            return events, speed
        events = int(events * _HEADROOM * bench.steady_seconds / speed.timed_seconds)


def _measure(bench: Bench, contender: Contender, events: int) -> Speed:
    env = {**contender.traffic.settings, **contender.env, "BENCH_TRAFFIC": contender.traffic.name}
    with bench.partitioned(contender.partitions), bench.app() as name:
        workload = bench.workload(events, contender.traffic)
        os.sync()  # so that no run pays for the writes of the one before
        with bench.running(name, workload.topic, contender.command, env, contender.copies) as run:
            speed = bench.speed(run, workload)
        contender.check(bench, name, workload)
    return speed


def kafka_streams(directory: Path) -> list[str]:
    version = pinned_jars()[0].version
    environment = jgo.build(f"org.apache.kafka:kafka-streams:{version}+org.slf4j:slf4j-nop:1.7.36")
    classpath = ":".join(map(str, [directory, *environment.all_jars]))
    subprocess.run(["javac", "-cp", classpath, "-d", directory, PEERS / "Settle.java"], check=True)
    return [find_java(), "-XX:+UseParallelGC", "-Xms4g", "-Xmx4g", "-cp", classpath, "Settle"]
