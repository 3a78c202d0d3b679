"""The archive: how fast it copies, finds an id and breaks a month down."""

import os
import time
import uuid
from datetime import UTC, datetime
from random import Random
from statistics import median

import msgspec

from benchmarks.bench import Bench
from benchmarks.checks import HALFCENT
from benchmarks.timed import Timed, timed
from benchmarks.traffic import OF_MERCHANTS
from halfcent.archive.opening import open_archive
from halfcent.settings.model import Settings
from tests.support import tools
from tests.support.postgres import running_postgres

_SHARE = 5
_SEARCHES = 200
_KEPT, _NOT_KEPT = "metadata.merchant.name", "metadata.merchant.country"


def archive(bench: Bench, events: int, runs: int) -> None:
    """All events fall on one day, which is the hardest case for a month's breakdown."""
    workload = bench.workload(events * _SHARE, OF_MERCHANTS)
    with bench.app() as name, running_postgres(tools.POSTGRES.find(), fsync="on") as postgres:
        with bench.running(name, workload.topic, [*HALFCENT, "run"], OF_MERCHANTS.settings) as run:
            bench.speed(run, workload)
        print(
            "| Database | Rows | Events a second | Peak MB | Search, median and worst ms "
            "| By a kept field: s, peak MB | By another field: s, peak MB |"
        )
        print("|---|--:|--:|--:|--:|--:|--:|")
        file = bench.directory / "archive.db"
        for label, url in (("SQLite", f"sqlite:///{file}"), ("PostgreSQL", postgres.url)):
            env = {
                "HALFCENT_BROKER": bench.broker,
                "HALFCENT_APP_ID": name,
                "HALFCENT_TOPIC": workload.topic,
                "HALFCENT_SETTLED_TOPIC": f"{name}-out",
                "HALFCENT_REJECTED_TOPIC": f"{name}-bad",
                "HALFCENT_ARCHIVE_URL": url,
                "HALFCENT_ARCHIVE_SUMS": _KEPT,
            }
            os.sync()  # so that no run pays for the writes of the one before
            copy, rows = timed(["archive", "--until-end"], env), workload.settled
            searches = _search_ms(Settings(app_id=name, archive_url=url))
            kept, other = (_break_down(by, rows, env) for by in (_KEPT, _NOT_KEPT))
            print(
                f"| {label} | {rows:,} | {rows / copy.seconds:,.0f} | {copy.megabytes:.0f} "
                f"| {median(searches):.1f} and {max(searches):.1f} "
                f"| {kept.seconds:.1f}, {kept.megabytes:.0f} "
                f"| {other.seconds:.1f}, {other.megabytes:.0f} |",
                flush=True,
            )
            file.unlink(missing_ok=True)


def _break_down(by: str, rows: int, env: dict[str, str]) -> Timed:
    month = datetime.now(UTC).strftime("%Y-%m")
    run = timed(["report", "--period", month, "--by", by, "--json"], env)
    report = msgspec.json.decode(run.output)
    if "by_problem" in report or sum(row["count"] for row in report["by"]) != rows:
        raise RuntimeError(f"the archive is not whole: {report.get('by_problem')}")
    return run


def _search_ms(settings: Settings) -> list[float]:
    searches, chance = [], Random(2)
    known = [event.id for event in OF_MERCHANTS.events(_SEARCHES // 2)]
    unknown = [str(uuid.UUID(int=chance.getrandbits(128))) for _ in known]
    with open_archive(settings) as database:
        for identifier in known + unknown:
            started = time.perf_counter()
            found = database.events_of(identifier)
            searches.append((time.perf_counter() - started) * 1000)
            if bool(found) != (identifier in known):
                raise RuntimeError(f"the search for {identifier} gave {found}")
    return searches
