"""The command line: how fast it answers, and how it reads a file beside release 0.2."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from statistics import median
from typing import NamedTuple

import msgspec

from benchmarks.bench import Bench
from benchmarks.checks import HALFCENT
from benchmarks.throughput import released
from benchmarks.traffic import TIDY, Event
from halfcent.records.home import home_partition
from tests.support.fixtures import RELEASE_0_2


class _Shape(NamedTuple):
    name: str
    header: str
    write: Callable[[Event], str]
    metadata: Mapping[str, str] | None = None


class _Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


class _Published(msgspec.Struct, forbid_unknown_fields=True):
    id: str
    account: str
    amount: str
    currency: str
    metadata: Mapping[str, str] | None = None


_PLAIN = _Shape(
    "plain", "id,account,amount,currency", lambda e: f"{e.id},{e.account},{e.amount},USD"
)
_EXPORT = _Shape(
    "export",
    "id,date,account,description,amount,currency,metadata.channel,metadata.shop",
    lambda e: (
        f'{e.id},2026-03-{1 + e.mills % 28:02},{e.account},"Order {e.id}, paid by card",'
        f'{e.amount},USD,web,"Zürich, HB"'
    ),
    {"channel": "web", "shop": "Zürich, HB"},
)


def commands(bench: Bench, events: int, runs: int) -> None:
    for arguments in (["--help"], ["round", "3.545"]):
        seconds = median(_measure(arguments, {}).seconds for _ in range(11))
        print(f"halfcent {' '.join(arguments)}: {seconds:.2f} s")
    envs = [{}, released(bench, RELEASE_0_2)]
    print(
        "\n| Command | File | Rows | Seconds | Peak MB | 0.2: seconds | 0.2: peak MB "
        "| 0.2 ÷ this |\n|---|---|--:|--:|--:|--:|--:|--:|"
    )
    # The small file shows start-up and the growth of memory, and the export needs no more than
    # a ratio. One run of each keeps the whole part short.
    for shape, rows, turns in (
        (_PLAIN, events // 40, 1),
        (_PLAIN, events // 4, runs),
        (_EXPORT, events // 4, 1),
    ):
        drawn, file = list(TIDY.events(rows)), bench.directory / "rows.csv"
        file.write_text("\n".join([shape.header, *map(shape.write, drawn), ""]), encoding="utf-8")
        compared = [[_compare(file, drawn, env) for env in envs] for _ in range(turns)]
        _print_row(f"`compare` | {shape.name} | {rows:,}", compared)
        published = [
            [_publish(bench, file, shape, drawn, env) for env in envs] for _ in range(turns)
        ]
        _print_row(f"`publish` | {shape.name} | {rows:,}", published)


def _print_row(label: str, turns: Sequence[Sequence[_Run]]) -> None:
    """Each turn has a run of this code, and then one of the release."""
    figures = " | ".join(
        f"{median(run.seconds for run in own):.1f} | {median(run.megabytes for run in own):.0f}"
        for own in zip(*turns, strict=True)
    )
    ratio = median(last.seconds / this.seconds for this, last in turns)
    print(f"| {label} | {figures} | {ratio:.1f} |", flush=True)


def _compare(file: Path, events: Sequence[Event], env: Mapping[str, str]) -> _Run:
    run = _measure(["compare", str(file), "--json"], env)
    report, settled = json.loads(run.output), set(events)
    totals = {row["policy"]: Decimal(row["settled_total"]) * 100 for row in report["compared"]}
    wanted = {
        policy: sum(event.minor_units(to_even) for event in settled)
        for policy, to_even in (("half_away_from_zero", False), ("half_even", True))
    }
    counts = report["counts"]["settled"], report["counts"]["duplicates"]
    if totals != wanted or counts != (len(settled), len(events) - len(settled)):
        raise RuntimeError(f"wrong output: {report}")
    return run


def _publish(
    bench: Bench, file: Path, shape: _Shape, events: Sequence[Event], env: Mapping[str, str]
) -> _Run:
    """Each partition must hold just the rows whose home it is, in the file's order."""
    with bench.app() as name:
        topic = f"{name}-out"
        run = _measure(["publish", str(file), "--broker", bench.broker, "--topic", topic], env)
        decode = msgspec.json.Decoder(_Published).decode
        found = [(m.partition(), m.key(), decode(m.value() or b"")) for m in bench.read(topic)]
    wanted = [
        (
            home_partition(e.account.encode(), bench.partitions),
            e.account.encode(),
            _Published(e.id, e.account, e.amount, "USD", shape.metadata),
        )
        for e in events
    ]
    if sorted(found, key=lambda record: record[0]) != sorted(wanted, key=lambda record: record[0]):
        raise RuntimeError(f"wrong output: {topic} does not hold the file's rows in their order")
    return run


def _measure(arguments: list[str], env: Mapping[str, str]) -> _Run:
    """GNU time gives the peak. A child's own figure would start from this large process's."""
    started = time.monotonic()
    command = ["/usr/bin/time", "--format=%M", *HALFCENT, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | dict(env)
    )
    megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6
    return _Run(time.monotonic() - started, megabytes, done.stdout)
