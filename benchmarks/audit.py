"""The audit of payments, on this code and on the last release."""

import json
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.bench import Bench, peak_megabytes_of
from benchmarks.checks import HALFCENT
from benchmarks.throughput import WORKER, released
from benchmarks.traffic import PAYMENTS
from benchmarks.workload import Workload
from tests.support.fixtures import RELEASE_0_2

_EVENTS_MAX = 150_000
_SECONDS_MAX = 150
_POLL_SECONDS = 0.1


class _Timing(NamedTuple):
    events_per_second: float
    cpu_microseconds: float
    peak_megabytes: float


def audit(bench: Bench, events: int, runs: int) -> None:
    """Each version audits what it has settled itself. They take turns, and start-up counts.

    Release 0.2 is slow, so the input is limited, and no round begins that would end too late.
    """
    events, deadline = min(events, _EVENTS_MAX), time.monotonic() + _SECONDS_MAX
    workload = bench.workload(events, PAYMENTS)
    versions = {"this code": {}, "release 0.2": released(bench, RELEASE_0_2)}
    timings: dict[str, list[_Timing]] = {label: [] for label in versions}
    with ExitStack() as stack:
        apps = {label: stack.enter_context(bench.app()) for label in versions}
        for label, name in apps.items():
            env = {**PAYMENTS.settings, **versions[label]}
            with bench.running(name, workload.topic, WORKER, env) as run:
                run.wait_until(partial(_has_settled, bench, name, workload))
        for _ in range(runs):
            started = time.monotonic()
            for label, name in apps.items():
                timings[label].append(_measure(bench, name, workload, versions[label]))
            round_seconds = time.monotonic() - started
            if time.monotonic() + round_seconds > deadline:
                break
    rates = {label: [t.events_per_second for t in found] for label, found in timings.items()}
    print(
        "| Audit | Events | Runs | Events a second (range) | CPU µs an event | Peak MB "
        "| This ÷ 0.2 |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for label, found in timings.items():
        own = rates[label]
        print(
            f"| {label} | {events:,} | {len(own)} "
            f"| {median(own):,.0f} ({min(own):,.0f} to {max(own):,.0f}) "
            f"| {median(timing.cpu_microseconds for timing in found):.1f} "
            f"| {median(timing.peak_megabytes for timing in found):.0f} "
            f"| {median(own) / median(rates['release 0.2']):.2f} |"
        )


def _has_settled(bench: Bench, name: str, workload: Workload) -> bool:
    has_begun = "Ready" in (bench.directory / name / "log").read_text()
    return has_begun and bench.has_committed(name, workload)


def _measure(bench: Bench, name: str, workload: Workload, env: Mapping[str, str]) -> _Timing:
    """The peak is the sum of each process's own."""
    os.sync()  # so that no run pays for the writes of the one before
    command, peaks = [*HALFCENT, "audit", "--json"], {}
    started, cpu_before = time.monotonic(), _cpu_seconds_of_children()
    with bench.running(name, workload.topic, command, {**PAYMENTS.settings, **env}) as run:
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
