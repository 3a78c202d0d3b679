"""A take-over of many ids and carried accounts: its pause and its memory."""

import shutil
import time
import urllib.request
from datetime import UTC, datetime

from benchmarks.bench import Bench, Run
from benchmarks.throughput import WORKER
from benchmarks.timed import timed
from benchmarks.traffic import ALL_CARRIED
from halfcent.local.broker import free_port

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def takeover(bench: Bench, events: int, runs: int) -> None:
    """One run of each. Every app takes over from the one before."""
    # One event in a hundred is a repeat, and leaves no id.
    workload, port = bench.workload(events * 100 // 99 + 1, ALL_CARRIED), free_port()
    print(f"{workload.settled:,} ids, each with a carried account of its own\n")
    with bench.app() as name:
        shared = {
            "HALFCENT_SETTLED_TOPIC": f"{name}-out",
            "HALFCENT_REJECTED_TOPIC": f"{name}-bad",
            "HALFCENT_ARCHIVE_URL": f"sqlite:///{bench.directory / 'archive.db'}",
            "HALFCENT_WEB_PORT": str(port),
        }
        on_disk = shared | {"HALFCENT_STATE_DIR": "state"}
        with bench.running(name, workload.topic, WORKER, on_disk) as run:
            run.wait_until(lambda: "Ready" in run.log.read_text())
            run.wait_until(lambda: bench.has_committed(name, workload))
        shutil.rmtree(bench.directory / name / "state")
        print("| Start | Seconds | Beside a rebuild | Peak MB |\n|---|--:|--:|--:|")
        old_id, rebuild_seconds = name, None
        for label, app_id, env, partitions in (
            ("A rebuild of the old app, on disk", name, on_disk, 4),
            ("Take-over, 4 partitions to 4, in memory", f"{name}a", shared, 4),
            ("Take-over, 4 to 4, on disk", f"{name}b", on_disk, 4),
            ("Take-over, 4 to 8, on disk", f"{name}c", on_disk, 8),
        ):
            if partitions > bench.partitions:
                bench.admin.create_partitions({workload.topic: partitions})
            start = {"HALFCENT_START_FROM": f"app:{old_id}"} if app_id != name else {}
            with bench.running(app_id, workload.topic, WORKER, env | start) as run:
                seconds = _seconds_until_ready(run)
                if run.recovered_ids != workload.settled * partitions // bench.partitions:
                    raise RuntimeError(f"{run.recovered_ids:,} ids were recovered")
                rebuild_seconds, old_id = rebuild_seconds or seconds, app_id
                ratio = seconds / rebuild_seconds
                print(f"| {label} | {seconds:.0f} | {ratio:.1f} | {run.peak_megabytes:.0f} |")
        own = {"HALFCENT_BROKER": bench.broker, "HALFCENT_TOPIC": workload.topic}
        timed(["archive", "--until-end"], shared | own | {"HALFCENT_APP_ID": old_id})
        with bench.running(old_id, workload.topic, WORKER, on_disk) as run:
            _break_down(run, port)


def _seconds_until_ready(run: Run) -> float:
    started = time.monotonic()
    run.wait_until(lambda: "Ready" in run.log.read_text())
    return time.monotonic() - started


def _break_down(run: Run, port: int) -> None:
    _seconds_until_ready(run)
    before, started = run.peak_megabytes, time.monotonic()
    query = f"period={datetime.now(UTC).year}&by=account&format=csv"
    with _direct.open(f"http://127.0.0.1:{port}/api/report?{query}") as answer:
        rows = sum(1 for _ in answer) - 1
    print(
        f"\nA breakdown of {rows:,} rows by a worker: {time.monotonic() - started:.0f} s, "
        f"peak {before:.0f} MB before and {run.peak_megabytes:.0f} MB after"
    )
