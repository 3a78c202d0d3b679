"""The archive: how fast it copies, finds an id and breaks a month down."""

import os
import subprocess
import time
import uuid
from datetime import UTC, datetime
from random import Random
from statistics import median

import msgspec

from benchmarks.bench import Bench
from benchmarks.checks import HALFCENT
from benchmarks.traffic import PAYMENTS
from halfcent.archive.opening import open_archive
from halfcent.settings.model import Settings
from tests.support import tools
from tests.support.postgres import running_postgres

_SHARE = 5
_SEARCHES = 200


def archive(bench: Bench, events: int, runs: int) -> None:
    """All events fall on one day, which is the hardest case for a month's breakdown."""
    workload = bench.workload(events * _SHARE, PAYMENTS)
    with bench.app() as name, running_postgres(tools.POSTGRES.find(), fsync="on") as postgres:
        with bench.running(name, workload.topic, [*HALFCENT, "run"], PAYMENTS.settings) as run:
            run.wait_until(lambda: bench.has_committed(name, workload))
        print(
            "| Database | Rows | Events a second | Peak MB | Search, median and worst ms "
            "| Breakdown s | Its peak MB |"
        )
        print("|---|--:|--:|--:|--:|--:|--:|")
        file = bench.directory / "archive.db"
        for label, url in (("SQLite", f"sqlite:///{file}"), ("PostgreSQL", postgres.url)):
            settings = {
                "broker": bench.broker,
                "app_id": name,
                "topic": workload.topic,
                "settled_topic": f"{name}-out",
                "rejected_topic": f"{name}-bad",
                "archive_url": url,
            }
            print(f"| {label} | {_figures(settings, workload.settled)} |", flush=True)
            file.unlink(missing_ok=True)


def _figures(settings: dict[str, str], rows: int) -> str:
    copy_seconds, copy_megabytes, _ = _measure(settings, "archive", "--until-end")
    month = datetime.now(UTC).strftime("%Y-%m")
    by = "report", "--period", month, "--by", "metadata.merchant.name", "--json"
    seconds, megabytes, printed = _measure(settings, *by)
    report = msgspec.json.decode(printed)
    if "by_problem" in report or sum(row["count"] for row in report["by"]) != rows:
        raise RuntimeError(f"the archive is not whole: {report.get('by_problem')}")
    searches, chance = [], Random(2)
    with open_archive(Settings(**settings)) as database:
        known = [row[0] for row in database.query(f"SELECT id FROM settled LIMIT {_SEARCHES // 2}")]
        unknown = [str(uuid.UUID(int=chance.getrandbits(128))) for _ in known]
        for identifier in known + unknown:
            started = time.perf_counter()
            found = database.events_of(identifier)
            searches.append((time.perf_counter() - started) * 1000)
            if bool(found) != (identifier in known):
                raise RuntimeError(f"the search for {identifier} gave {found}")
    return (
        f"{rows:,} | {rows / copy_seconds:,.0f} | {copy_megabytes:.0f} "
        f"| {median(searches):.1f} and {max(searches):.1f} | {seconds:.1f} | {megabytes:.0f}"
    )


def _measure(settings: dict[str, str], *arguments: str) -> tuple[float, float, bytes]:
    """Give the command's seconds, its peak memory by GNU time, and what it printed."""
    env = os.environ | {f"HALFCENT_{name.upper()}": value for name, value in settings.items()}
    started = time.monotonic()
    command = ["/usr/bin/time", "--format=%M", *HALFCENT, *arguments]
    done = subprocess.run(command, capture_output=True, check=True, env=env)
    return time.monotonic() - started, int(done.stderr.split()[-1]) * 1024 / 1e6, done.stdout
