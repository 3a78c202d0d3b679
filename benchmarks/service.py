"""How a worker behaves: latency, idleness, memory, recovery, and its routes under load."""

import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median, quantiles

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from benchmarks import checks
from benchmarks.bench import Bench, Run
from benchmarks.throughput import WORKER
from benchmarks.traffic import PAYMENTS
from benchmarks.workload import producer
from halfcent.local.broker import free_port

_RATE = 1000
_WARM_UP_SECONDS = 15  # small commits take other paths of the broker than a backlog does
_LATENCY_SECONDS = 30
_IDLE_SECONDS = 15
_SETTLED_SHARE = 0.988  # nearly all the rest are repeats and bad records
_AT_HOME, _MOSTLY_FORWARDED = "murmur2_random", "consistent_random"
_ROUTES = ("/", "/api/dashboard", "/api/drift", "/metrics", "/livez", "/readyz")


def latency(bench: Bench, events: int, runs: int) -> None:
    cases = {
        "4 partitions, at home": (4, _AT_HOME),
        "4 partitions, mostly forwarded": (4, _MOSTLY_FORWARDED),
        "64 partitions, at home": (64, _AT_HOME),
    }
    found: dict[str, list[tuple[float, ...]]] = {label: [] for label in cases}
    for _ in range(runs):
        for label, (partitions, partitioner) in cases.items():
            with bench.partitioned(partitions):
                found[label].append(_latency_ms(bench, partitioner))
    print(f"| {_RATE:,} events a second | p50 ms | p99 ms (range) | p99 ÷ the first |")
    print("|---|--:|--:|--:|")
    first = median(p99 for _, p99 in next(iter(found.values())))
    for label, pairs in found.items():
        p50s, p99s = zip(*pairs, strict=True)
        print(
            f"| {label} | {median(p50s):.0f} | {median(p99s):.0f} ({min(p99s):.0f} to "
            f"{max(p99s):.0f}) | {median(p99s) / first:.2f} |"
        )
    with bench.app() as name, bench.running(name, f"{name}-in", WORKER, {}) as run:
        _wait_until_ready(run)
        before = run.cpu_seconds
        time.sleep(_IDLE_SECONDS)
        print(f"\nIdle: {(run.cpu_seconds - before) / _IDLE_SECONDS:.1%} of a core")


def _latency_ms(bench: Bench, partitioner: str) -> tuple[float, ...]:
    """Give the median and the 99th percentile."""
    with bench.app() as name:
        bench.create_topic(topic := f"{name}-in")
        publisher = [sys.executable, "-m", __name__, bench.broker, topic, partitioner]
        with bench.running(name, topic, WORKER, PAYMENTS.settings) as run:
            _wait_until_ready(run)
            with subprocess.Popen(publisher):
                delays = _delays_ms(bench, run)
    return tuple(quantiles(delays, n=100)[rank - 1] for rank in (50, 99))


def memory(bench: Bench, events: int, runs: int) -> None:
    small_window = {"HALFCENT_DUPLICATE_WINDOW_IDS": str(events // 40)}
    for count in (events // 4, events // 4 * 10):
        workload = bench.workload(count)
        with bench.app() as name:
            with bench.running(name, workload.topic, WORKER, small_window) as run:
                peak = bench.speed(run, workload).peak_megabytes
            checks.check_halfcent_tallies(bench, name, workload)
        print(f"Backlog of {count:,}, window of {events // 40:,} a partition: peak {peak:.0f} MB")
    # One event in a hundred is a repeat, so this leaves `events` ids remembered.
    _fill_and_recover(bench, events * 100 // 99 + 1)


def _fill_and_recover(bench: Bench, count: int) -> None:
    workload, port = bench.workload(count), free_port()
    with bench.app() as name:
        with bench.running(name, workload.topic, WORKER, {"HALFCENT_WEB_PORT": str(port)}) as run:
            _wait_until_ready(run)
            slowest = 0.0
            with ThreadPoolExecutor(1) as pool:
                timing = pool.submit(bench.speed, run, workload)
                while not timing.done():
                    slowest = max(slowest, *(_seconds_to_get(port, route) for route in _ROUTES))
                    time.sleep(0.5)
        checks.check_halfcent_tallies(bench, name, workload)
        with bench.running(name, workload.topic, WORKER, {}) as run:
            seconds, ids = run.seconds_to_recover(), run.recovered_ids
            recovered_peak = run.peak_megabytes
    print(
        f"{ids:,} ids remembered: peak {timing.result().peak_megabytes:.0f} MB "
        f"({recovered_peak:.0f} MB after a restart), "
        f"ready {seconds:.1f} s after assignment, "
        f"slowest route at full load {slowest * 1000:.0f} ms"
    )


def _wait_until_ready(run: Run) -> None:
    run.wait_until(lambda: "Ready" in run.log.read_text())


def _seconds_to_get(port: int, route: str) -> float:
    started = time.monotonic()
    urllib.request.urlopen(f"http://127.0.0.1:{port}{route}").close()
    return time.monotonic() - started


def _delays_ms(bench: Bench, run: Run) -> list[float]:
    delays: list[float] = []
    with closing(bench.consumer(**{"fetch.wait.max.ms": 100})) as consumer:
        consumer.assign(
            [TopicPartition(run.output, n, OFFSET_BEGINNING) for n in range(bench.partitions)]
        )
        while len(delays) < _RATE * (_WARM_UP_SECONDS + _LATENCY_SECONDS) * _SETTLED_SHARE:
            if (message := consumer.poll(30)) is None:
                raise RuntimeError("events stopped arriving")
            delays.append((time.time_ns() - int(message.headers()[0][1])) / 1e6)
    return delays[_RATE * _WARM_UP_SECONDS :]


def _publish_steadily(broker: str, topic: str, partitioner: str) -> None:
    """Each event carries the time at which it was due, so a late publisher counts against us."""
    sink = producer(broker, partitioner)
    sink.list_topics(topic)
    start_ns = time.time_ns() + 2 * 10**9  # the producer gets its id meanwhile
    events = PAYMENTS.events(_RATE * (_WARM_UP_SECONDS + _LATENCY_SECONDS))
    for position, event in enumerate(events):
        due_ns = start_ns + position * 10**9 // _RATE
        if (early_ns := due_ns - time.time_ns()) > 0:
            time.sleep(max(early_ns / 1e9, 0.001))
        key, value, headers = PAYMENTS.write(event)
        sink.produce(topic, value, key, headers=[("due", b"%d" % due_ns), *(headers or ())])
        sink.poll(0)
    sink.flush()


if __name__ == "__main__":
    _publish_steadily(*sys.argv[1:])
