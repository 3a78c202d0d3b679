"""The audit of payments."""

import json
import os
import time
from contextlib import suppress
from functools import partial
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.bench import Bench, peak_megabytes_of
from benchmarks.checks import HALFCENT
from benchmarks.throughput import WORKER
from benchmarks.traffic import PAYMENTS
from benchmarks.workload import Workload

_EVENTS_MAX = 150_000
_POLL_SECONDS = 0.1


class _Timing(NamedTuple):
    events_per_second: float
    cpu_microseconds: float
    peak_megabytes: float


def audit(bench: Bench, events: int, runs: int) -> None:
    """Start-up counts."""
    workload = bench.workload(min(events, _EVENTS_MAX), PAYMENTS)
    with bench.app() as name:
        with bench.running(name, workload.topic, WORKER, PAYMENTS.settings) as run:
            run.wait_until(partial(_has_settled, bench, name, workload))
        rates, cpu, megabytes = zip(
            *(_measure(bench, name, workload) for _ in range(runs)), strict=True
        )
    print(
        f"{workload.events:,} events: {median(rates):,.0f} a second ({min(rates):,.0f} to "
        f"{max(rates):,.0f}), {median(cpu):.1f} CPU µs each, peak {median(megabytes):.0f} MB"
    )


def _has_settled(bench: Bench, name: str, workload: Workload) -> bool:
    has_begun = "Ready" in (bench.directory / name / "log").read_text()
    return has_begun and bench.has_committed(name, workload)


def _measure(bench: Bench, name: str, workload: Workload) -> _Timing:
    """The peak is the sum of each process's own."""
    os.sync()  # so that no run pays for the writes of the one before
    command, peaks = [*HALFCENT, "audit", "--json"], {}
    started, cpu_before = time.monotonic(), _cpu_seconds_of_children()
    with bench.running(name, workload.topic, command, PAYMENTS.settings) as run:
        (process,) = run.processes
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):  # one has just ended
                for member in (process, *process.children()):
                    peaks[member.pid] = peak_megabytes_of(member.pid)
            time.sleep(_POLL_SECONDS)
        seconds, cpu_seconds = time.monotonic() - started, _cpu_seconds_of_children() - cpu_before
    output = run.log.read_text()
    report = json.loads(output[output.index("{") :]) if process.returncode == 0 else None
    if not report or report["not_checked"] or sum(report["checked"].values()) != workload.events:
        raise RuntimeError(f"the audit of {name} is not clean:\n{output[-3000:]}")
    events = workload.events
    return _Timing(events / seconds, cpu_seconds * 1e6 / events, sum(peaks.values()))


def _cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
