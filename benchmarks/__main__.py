"""Measure halfcent on a local Kafka. Run it with `make benchmark`, on an otherwise idle Linux."""

import argparse
import signal
import sys
import sysconfig
import tempfile
from pathlib import Path

from benchmarks.archive import archive
from benchmarks.audit import audit
from benchmarks.bench import Bench
from benchmarks.books import books
from benchmarks.commands import commands
from benchmarks.credits import credits
from benchmarks.disk import disk
from benchmarks.library import library
from benchmarks.quotas import quotas
from benchmarks.rebalances import rebalances
from benchmarks.service import latency, memory
from benchmarks.takeover import takeover
from benchmarks.throughput import (
    costs,
    debezium,
    formats,
    partitions,
    payments,
    tidy,
    warm_up,
)
from halfcent.local.broker import LocalKafka, free_port
from halfcent.local.jars import kafka_classpath

_RATES = (payments, debezium, tidy, formats, partitions, costs)
_OTHERS = (
    latency,
    memory,
    credits,
    rebalances,
    disk,
    takeover,
    archive,
    books,
    audit,
    commands,
    quotas,
)
PARTS = {part.__name__: part for part in (*_RATES, *_OTHERS)}
OFFLINE_PARTS = {library.__name__: library}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = [*OFFLINE_PARTS, *PARTS]
    parser.add_argument("--only", action="append", choices=every, help="default: every part")
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=30, help="the least to time a rate for")
    arguments = parser.parse_args()
    names = arguments.only or every
    has_pgo = "--enable-optimizations" in (sysconfig.get_config_var("CONFIG_ARGS") or "")
    print(f"Python {sys.version}, built {'with' if has_pgo else 'without'} PGO")
    for name in (name for name in names if name in OFFLINE_PARTS):
        print(f"\n## {name}\n", flush=True)
        OFFLINE_PARTS[name](arguments.events, arguments.runs)
    if on_kafka := [name for name in names if name in PARTS]:
        _measure_on_kafka(on_kafka, arguments)


def _measure_on_kafka(names: list[str], arguments: argparse.Namespace) -> None:
    properties = {"log.segment.delete.delay.ms": "1000"}
    with (
        tempfile.TemporaryDirectory(prefix="halfcent-benchmark-") as directory,
        LocalKafka(kafka_classpath(), Path(directory, "kafka"), free_port(), properties) as kafka,
    ):
        bench = Bench(kafka.address, Path(directory), arguments.seconds)
        if set(names) - {
            "books",
            "credits",
            "rebalances",
            "takeover",
            "audit",
            "commands",
        }:  # these time no worker
            warm_up(bench, arguments.events // 2)
        for name in names:
            print(f"\n## {name}\n", flush=True)
            PARTS[name](bench, arguments.events, arguments.runs)
            bench.forget_workloads()
        bench.close()
        kafka.stop(signal.SIGKILL)


main()
