"""A worker's memory, while a second joins and leaves again and again."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import median

from benchmarks import checks
from benchmarks.bench import Bench, Run
from benchmarks.throughput import WORKER
from benchmarks.traffic import TIDY
from benchmarks.workload import Workload, preload

_REBALANCES = 200
_SPAN = 40  # rebalances to a column
_REPEATS = 1000
_QUICK_HEARTBEATS = {"HALFCENT_SESSION_TIMEOUT_SECONDS": "3"}


def rebalances(bench: Bench, events: int, runs: int) -> None:
    """Nothing is timed, so the contenders run side by side."""
    contenders = {"in memory": {}, "on disk": {"HALFCENT_STATE_DIR": "state"}}
    workload = bench.workload(events // 5)
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        found = {}
        for label, env in contenders.items():
            name = stack.enter_context(bench.app())
            found[label] = pool.submit(_measure, bench, name, workload, env | _QUICK_HEARTBEATS)
    spans = [f"{first + 1} to {first + _SPAN}" for first in range(0, _REBALANCES, _SPAN)]
    print(f"| MB, with {workload.settled:,} ids | Before | {' | '.join(spans)} | Last ÷ first |")
    print("|---|" + "--:|" * (len(spans) + 2))
    for label, measured in found.items():
        before, *sizes = measured.result()
        step = len(sizes) // len(spans)
        medians = [median(sizes[first : first + step]) for first in range(0, len(sizes), step)]
        cells = " | ".join(f"{size:.0f}" for size in (before, *medians))
        print(f"| {label} | {cells} | {medians[-1] / medians[0]:.2f} |")


def _measure(bench: Bench, name: str, workload: Workload, env: dict[str, str]) -> list[float]:
    """Give the resident megabytes before the first visit, and after each."""
    # The visitor has the same app id, and a directory and a log of its own.
    visitor_env = env | {
        "HALFCENT_APP_ID": name,
        "HALFCENT_SETTLED_TOPIC": f"{name}-out",
        "HALFCENT_REJECTED_TOPIC": f"{name}-bad",
    }
    with bench.running(name, workload.topic, WORKER, env) as run:
        run.wait_until(lambda: "Ready" in run.log.read_text())
        run.wait_until(lambda: bench.has_committed(name, workload))
        sizes = [_megabytes(run)]
        for _ in range(_REBALANCES // 2):
            preload(bench.broker, workload.topic, _REPEATS, TIDY)  # work that adds no state
            recovered = _recoveries(run)
            with bench.running(f"{name}-visitor", workload.topic, WORKER, visitor_env) as visitor:
                visitor.wait_until(lambda: _recoveries(visitor) >= bench.partitions // 2)
            wanted = recovered + bench.partitions // 2
            run.wait_until(lambda wanted=wanted: _recoveries(run) >= wanted)
            sizes.append(_megabytes(run))
    checks.check_halfcent_tallies(bench, name, workload)
    return sizes


def _recoveries(run: Run) -> int:
    return run.log.read_text().count("ids remembered")


def _megabytes(run: Run) -> float:
    return float(run.processes[0].memory_info().rss / 1e6)
