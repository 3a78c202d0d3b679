"""State on disk, beside state in memory and Kafka Streams on RocksDB."""

import os
import shutil

from benchmarks import checks
from benchmarks.bench import Bench, Speed
from benchmarks.throughput import WORKER, kafka_streams
from benchmarks.traffic import CARRIED, CARRIED_EVERY
from benchmarks.workload import Workload

_SCALE = 20


def disk(bench: Bench, events: int, runs: int) -> None:
    """One run of each, as each is long. The tallies are checked, and not every event."""
    # One event in a hundred is a repeat, and leaves no id.
    workload = bench.workload(_SCALE * events * 100 // 99 + 1, CARRIED)
    print(f"{workload.settled:,} ids, {workload.events // CARRIED_EVERY:,} carried accounts\n")
    in_memory = {"HALFCENT_DUPLICATE_WINDOW_IDS": str(workload.events)}
    on_disk = in_memory | {"HALFCENT_STATE_DIR": "state"}
    with bench.app() as name:
        first = _fill(bench, name, workload, on_disk)
        _report("halfcent, on disk", first, first)
        _recover(bench, name, workload, on_disk)
    command = [*kafka_streams(bench.directory), "rocksdb", "2"]
    os.sync()
    with bench.app() as name:
        with bench.running(name, workload.topic, command, {"BENCH_TRAFFIC": CARRIED.name}) as run:
            speed = bench.speed(run, workload)
        checks.check_peer_tallies(bench, name, workload)
    _report("Kafka Streams, RocksDB, 2 threads", speed, first)
    with bench.app() as name:
        _report("halfcent, in memory", _fill(bench, name, workload, in_memory), first)


def _fill(bench: Bench, name: str, workload: Workload, env: dict[str, str]) -> Speed:
    os.sync()
    with bench.running(name, workload.topic, WORKER, env) as run:
        speed = bench.speed(run, workload)
    checks.check_halfcent_tallies(bench, name, workload)
    return speed


def _recover(bench: Bench, name: str, workload: Workload, env: dict[str, str]) -> None:
    state = bench.directory / name / "state"
    size = sum(path.stat().st_size for path in state.rglob("*"))
    print(f"The directory: {size / 1e6:,.0f} MB")
    for label in ("Restart", "Rebuild"):
        with bench.running(name, workload.topic, WORKER, env) as run:
            seconds = run.seconds_to_recover()
            if run.recovered_ids != workload.settled:
                raise RuntimeError(f"{run.recovered_ids:,} ids were recovered")
            print(f"{label}: {seconds:.1f} s, peak {run.peak_megabytes:.0f} MB", flush=True)
        shutil.rmtree(state)


def _report(label: str, speed: Speed, first: Speed) -> None:
    print(
        f"{label}: {speed.events_per_second:,.0f} events a second, "
        f"{speed.cpu_microseconds:.1f} µs of CPU each, peak {speed.peak_megabytes:,.0f} MB "
        f"({speed.peak_megabytes_at_a_tenth:,.0f} MB at a tenth), "
        f"on disk ÷ this {first.events_per_second / speed.events_per_second:.2f}",
        flush=True,
    )
