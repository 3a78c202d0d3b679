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
    RENAMED_INVOICES,
    TIDY,
    UNKEYED,
    Traffic,
)
from benchmarks.workload import PARTITIONS, Workload
from halfcent.local.jars import find_java, pinned_jars
from tests.support.app import ROOT
from tests.support.fixtures import RELEASE_0_2, RELEASE_0_3
from tests.support.registry import running_registry
from tests.support.tools import export_streams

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
    compare(bench, _all_contenders(bench, DEBEZIUM, 3.5), events, runs)


def tidy(bench: Bench, events: int, runs: int) -> None:
    copy = [sys.executable, str(PEERS / "copy_loop.py")]
    copy_loop = Contender("copy loop on aiokafka", copy, checks.check_copy, share=16)
    compare(bench, [*_all_contenders(bench, TIDY, 9), copy_loop], events, runs)


def partitions(bench: Bench, events: int, runs: int) -> None:
    """One worker on payments, with few partitions and with many."""
    one = Contender("", WORKER, checks.check_halfcent, 2, PAYMENTS)
    contenders = [
        replace(one, label=f"{version}, {count} partitions", env=env, partitions=count)
        for version, env in (("This code", {}), ("Release 0.2", released(bench, RELEASE_0_2)))
        for count in (PARTITIONS, 64)
    ]
    compare(bench, contenders, events, runs)


def formats(bench: Bench, events: int, runs: int) -> None:
    """One worker on each kind of traffic."""
    with _avro_registry() as registry_env:
        contenders = [
            Contender("tidy", WORKER, checks.check_halfcent, 6),
            Contender("payments", WORKER, checks.check_halfcent, 3, PAYMENTS),
            Contender("debezium", WORKER, checks.check_halfcent, 2.5, DEBEZIUM),
            Contender("Avro", WORKER, checks.check_halfcent, 2, AVRO, registry_env),
            Contender("ten-line invoices", WORKER, checks.check_halfcent, 0.4, INVOICES),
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


def _all_contenders(bench: Bench, traffic: Traffic, share: float) -> list[Contender]:
    streams, own, peer = kafka_streams(bench.directory), checks.check_halfcent, checks.check_peer
    faust = [sys.executable, str(PEERS / "faust_agent.py"), "worker", "--without-web"]
    quix = [str(QUIX_PYTHON), str(PEERS / "quix_app.py")]
    contenders = [
        Contender("halfcent, one worker", WORKER, own, share * 2 / 3),
        Contender("halfcent, two workers", WORKER, own, share, copies=2),
        Contender("Kafka Streams, in memory", [*streams, "memory", "2"], peer, share),
        Contender("Kafka Streams, RocksDB", [*streams, "rocksdb", "2"], peer, share),
        Contender("Quix Streams", quix, peer, share=0.6),
        Contender("Faust, at least once", faust, peer, share=0.1),
    ]
    return [replace(contender, traffic=traffic) for contender in contenders]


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


def adapter(bench: Bench, events: int, runs: int) -> None:
    env = {"HALFCENT_ADAPTER": "benchmarks.adapter:adapt", "PYTHONPATH": str(ROOT)}
    plain = Contender("payments", WORKER, checks.check_halfcent, 1, PAYMENTS)
    adapted = replace(plain, label="through an adapter", share=0.4, env=env)
    compare(bench, [plain, adapted], events, runs)


def release(bench: Bench, events: int, runs: int) -> None:
    """A worker of this code and one of the last release, at the same time and on the same core.

    The machine's speed wanders by more than the difference that this has to show. Sharing a core,
    both meet the same spells, so the ratio of their processor time is steady.
    """
    print("| Traffic | CPU µs an event | Release 0.3 | Times as fast (range) |\n|---|--:|--:|--:|")
    with _avro_registry() as registry_env:
        for traffic, share, env in (
            (PAYMENTS, 0.8, PAYMENTS.settings),
            (AVRO, 0.12, registry_env),
            (INVOICES, 0.024, {}),
            (MAPPED_INVOICES, 0.016, MAPPED_INVOICES.settings),
            (RENAMED_INVOICES, 0.048, RENAMED_INVOICES.settings),
        ):
            workload = bench.workload(int(events * share), traffic)
            pairs = [_microseconds_on_one_core(bench, workload, env) for _ in range(runs)]
            this, last = map(median, zip(*pairs, strict=True))
            ratios = [of_last / of_this for of_this, of_last in pairs]
            print(
                f"| {traffic.name} | {this:.1f} | {last:.1f} "
                f"| {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) |",
                flush=True,
            )


def _microseconds_on_one_core(
    bench: Bench, workload: Workload, env: Mapping[str, str]
) -> list[float]:
    """Give the processor time of an event on this code, and on the last release."""
    command = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0))), *WORKER]
    last_env = {**env, **released(bench, RELEASE_0_3)}
    with bench.app() as this, bench.app() as last:
        with (
            bench.running(this, workload.topic, command, env) as first,
            bench.running(last, workload.topic, command, last_env) as second,
        ):
            speeds = bench.speeds([first, second], workload)
        for name in (this, last):
            checks.check_halfcent(bench, name, workload)
    return [speed.cpu_microseconds for speed in speeds]


def released(bench: Bench, commit: str) -> dict[str, str]:
    """Give the environment in which `halfcent` is that release."""
    directory = bench.directory / commit
    directory.mkdir(exist_ok=True)
    return {"PYTHONPATH": str(export_streams(ROOT, commit, directory) / "streams")}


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
