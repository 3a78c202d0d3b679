"""halfcent beside its peers, and the cost of its options."""

import json
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import jgo

from benchmarks import checks
from benchmarks.bench import Bench, Speed
from benchmarks.workload import Workload
from halfcent.local.jars import find_java, pinned_jars
from tests.support.app import ROOT
from tests.support.fixtures import RELEASE
from tests.support.tools import export_streams

PEERS = Path(__file__).parent / "peers"
QUIX_PYTHON = Path(__file__).parents[1] / ".venv-quix" / "bin" / "python"
WORKER = [*checks.HALFCENT, "run"]


@dataclass(frozen=True)
class Contender:
    label: str
    command: Sequence[str]
    check: Callable[[Bench, str, Workload], None]
    share: float = 1
    """The part of the events that it gets. A slow peer gets fewer."""
    is_keyed: bool = True
    env: Mapping[str, str] = field(default_factory=dict)


def peers(bench: Bench, events: int, runs: int) -> None:
    faust = [sys.executable, str(PEERS / "faust_agent.py"), "worker", "--without-web"]
    copy = [sys.executable, str(PEERS / "copy_loop.py")]
    streams = kafka_streams(bench.directory)
    contenders = [
        Contender("halfcent", WORKER, checks.check_halfcent),
        Contender("Faust, per event, at least once", faust, checks.check_peer, share=0.02),
        Contender(
            "Quix Streams",
            [str(QUIX_PYTHON), str(PEERS / "quix_app.py")],
            checks.check_peer,
            share=0.1,
        ),
        Contender(
            "Kafka Streams, RocksDB, 2 threads", [*streams, "rocksdb", "2"], checks.check_peer
        ),
        Contender(
            "Kafka Streams, in memory, 2 threads", [*streams, "memory", "2"], checks.check_peer
        ),
        Contender("copy loop on aiokafka", copy, checks.check_copy),
    ]
    compare(bench, contenders, events, runs)


def costs(bench: Bench, events: int, runs: int) -> None:
    def comparing(*more: str) -> dict[str, str]:
        return {"HALFCENT_COMPARE": json.dumps(["half_away_from_zero", "half_even", *more])}

    tallies, whole = checks.check_halfcent_tallies, checks.check_halfcent
    contenders = [
        Contender("default settings", WORKER, whole),
        Contender("no keys: 3 in 4 forwarded", WORKER, whole, is_keyed=False),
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
    compare(bench, contenders, events // 4, runs)


def release(bench: Bench, events: int, runs: int) -> None:
    """This code beside the last release."""
    directory = bench.directory / "release"
    directory.mkdir()
    released = {"PYTHONPATH": str(export_streams(ROOT, RELEASE, directory) / "streams")}
    contenders = [
        Contender("this code", WORKER, checks.check_halfcent),
        Contender(RELEASE, WORKER, checks.check_halfcent, env=released),
    ]
    compare(bench, contenders, events, runs)


def compare(bench: Bench, contenders: Sequence[Contender], events: int, runs: int) -> None:
    """The contenders take turns, so that a slow spell of the machine hits them all."""
    speeds: dict[str, list[Speed]] = {contender.label: [] for contender in contenders}
    for _ in range(runs):
        for contender in contenders:
            workload = bench.workload(int(events * contender.share), contender.is_keyed)
            with bench.app() as name:
                with bench.running(name, workload.topic, contender.command, contender.env) as run:
                    speed = bench.speed(run, workload)
                contender.check(bench, name, workload)
            speeds[contender.label].append(speed)
            print(f"{contender.label}: {speed}", file=sys.stderr)
    first = median(speed.events_per_second for speed in speeds[contenders[0].label])
    print(
        "| Run | Events | Events a second (range) | CPU µs an event | Peak MB | First row ÷ this |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for contender in contenders:
        found = speeds[contender.label]
        rates = [speed.events_per_second for speed in found]
        print(
            f"| {contender.label} | {int(events * contender.share):,} "
            f"| {median(rates):,.0f} ({min(rates):,.0f} to {max(rates):,.0f}) "
            f"| {median(speed.cpu_microseconds for speed in found):.1f} "
            f"| {median(speed.peak_megabytes for speed in found):.0f} "
            f"| {first / median(rates):.2f} |"
        )


def kafka_streams(directory: Path) -> list[str]:
    version = pinned_jars()[0].version
    environment = jgo.build(f"org.apache.kafka:kafka-streams:{version}+org.slf4j:slf4j-nop:1.7.36")
    classpath = ":".join(map(str, [directory, *environment.all_jars]))
    subprocess.run(["javac", "-cp", classpath, "-d", directory, PEERS / "Settle.java"], check=True)
    return [find_java(), "-XX:+UseParallelGC", "-Xms1g", "-Xmx1g", "-cp", classpath, "Settle"]
