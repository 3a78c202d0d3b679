"""How much of a quota a worker turns into work."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import kafka

from benchmarks import checks
from benchmarks.bench import Bench
from benchmarks.throughput import WORKER
from benchmarks.workload import Workload
from tests.support.quotas import set_quotas

# Each backlog is about a minute's worth. Kafka lets the first ten seconds' worth through at once.
_CASES = {"consumer_byte_rate": (204_800, 145_000), "producer_byte_rate": (51_200, 10_000)}
_BURST_SECONDS = 10
_SHARE_MIN = 0.5


def quotas(bench: Bench, events: int, runs: int) -> None:
    """Both at once, since they mostly wait. Only the keys and values of records count as work."""
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        cases = {
            quota: (stack.enter_context(bench.app()), bench.workload(count))
            for quota, (_, count) in _CASES.items()
        }
        timings = {quota: pool.submit(_seconds, bench, quota, *cases[quota]) for quota in cases}
        shares = []
        for quota, (name, workload) in cases.items():
            rate, seconds = _CASES[quota][0], timings[quota].result()
            checks.check_halfcent(bench, name, workload)
            topic = workload.topic if quota == "consumer_byte_rate" else f"{name}-out"
            size = sum(len(m.key() or b"") + len(m.value() or b"") for m in bench.read(topic))
            shares.append(size / (rate * (seconds + _BURST_SECONDS)))
            print(
                f"{quota}={rate}: {size / 1e6:.1f} MB in {seconds:.0f} s, {size / seconds:,.0f} "
                f"bytes a second, {shares[-1]:.0%} of what the quota and its burst allow"
            )
    if min(shares) < _SHARE_MIN:
        raise RuntimeError(f"a worker used less than {_SHARE_MIN:.0%} of its quota")


def _seconds(bench: Bench, quota: str, name: str, workload: Workload) -> float:
    """Time a backlog from the assignment of its partitions to its last commit."""
    with closing(kafka.KafkaAdminClient(bootstrap_servers=bench.broker)) as admin:

        def is_done() -> bool:
            time.sleep(0.2)
            offsets = admin.list_group_offsets(name)[name].values()
            return sum(at.offset for at in offsets) >= workload.events

        set_quotas(admin, name, **{quota: _CASES[quota][0]})
        with bench.running(name, workload.topic, WORKER, {}) as run:
            run.wait_until(lambda: "Assigned" in run.log.read_text())
            started = time.monotonic()
            run.wait_until(is_done)
            seconds = time.monotonic() - started
        set_quotas(admin, name, **{quota: None})
    return seconds
