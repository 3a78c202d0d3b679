"""Closing a month from the archive: the journal by entity, the seal and the period's audit."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from benchmarks.bench import Bench
from benchmarks.checks import HALFCENT
from benchmarks.timed import timed
from benchmarks.traffic import PAYMENTS, Event, Record
from tests.support import tools
from tests.support.postgres import running_postgres

_DAY = datetime.now(UTC).date().replace(day=1) - timedelta(2)
_PERIOD, _ENTITY = ["--period", f"{_DAY:%Y-%m}"], ["--by", "metadata.channel"]


def _write_dated(event: Event) -> Record:
    record = PAYMENTS.write(event)
    return record._replace(value=f'{{"created":"{_DAY}",'.encode() + record.value[1:])


_DATED = replace(
    PAYMENTS, write=_write_dated, settings={**PAYMENTS.settings, "HALFCENT_INPUT__TIME": "created"}
)


def books(bench: Bench, events: int, runs: int) -> None:
    """A tenth of the events is measured too, to show whether memory grows."""
    print("| Database | Events | Journal by entity: s, peak MB | Seal | Audit of the period |")
    print("|---|--:|--:|--:|--:|")
    for count in (events // 10, events * 102 // 100):  # some are repeats or bad
        workload = bench.workload(count, _DATED)
        with bench.app() as name, running_postgres(tools.POSTGRES.find()) as postgres:
            env = {
                "HALFCENT_BROKER": bench.broker,
                "HALFCENT_APP_ID": name,
                "HALFCENT_TOPIC": workload.topic,
                "HALFCENT_SETTLED_TOPIC": f"{name}-out",
                "HALFCENT_REJECTED_TOPIC": f"{name}-bad",
                "HALFCENT_ARCHIVE_SUMS": _ENTITY[1],
            }
            worker = name, workload.topic, [*HALFCENT, "run"]
            with bench.running(*worker, _DATED.settings) as run:
                run.seconds_to_recover()
                run.wait_until(partial(bench.has_committed, name, workload))
            with bench.running(*worker, {"HALFCENT_CLOSE_AFTER_DAYS": "0"}) as run:
                run.wait_until(partial(_is_final, env))
            file = bench.directory / name / "archive.db"
            for label, url in (("SQLite", f"sqlite:///{file}"), ("PostgreSQL", postgres.url)):
                cells = _close(env | {"HALFCENT_ARCHIVE_URL": url})
                print(f"| {label} | {workload.settled:,} | {' | '.join(cells)} |", flush=True)


def _is_final(env: dict[str, str]) -> bool:
    return bool(json.loads(timed(["report", *_PERIOD, "--json"], env).output)["final"])


def _close(env: dict[str, str]) -> list[str]:
    timed(["archive", "--until-end"], env)
    journal = timed(["report", *_PERIOD, "--journal", *_ENTITY], env)
    seal = timed(["report", *_PERIOD, "--seal", *_ENTITY], env)
    audit = timed(["audit", *_PERIOD, "--seal", seal.output.strip(), *_ENTITY], env)
    return [f"{run.seconds:.0f}, {run.megabytes:.0f}" for run in (journal, seal, audit)]
