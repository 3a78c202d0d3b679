"""The command line: how fast it answers, and how it reads a file."""

import compileall
import json
import time
import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from statistics import median
from typing import NamedTuple

import msgspec

import halfcent
from benchmarks.bench import Bench
from benchmarks.timed import Timed, timed
from benchmarks.traffic import TIDY, Event
from halfcent.records.transaction import home_partition

_LAST_TURN_BEGINS_BY_SECONDS = 45
_TIES_TO_EVEN = {"half_away_from_zero": False, "half_even": True}


class _Shape(NamedTuple):
    name: str
    header: str
    write: Callable[[Event], str]
    metadata: Mapping[str, str] | None = None


class _Wanted(NamedTuple):
    settled: int
    duplicates: int
    cents: Mapping[str, int]
    """The total under each policy."""
    checksums: Mapping[int, int]
    """Of each partition's records, in their order."""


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
    compileall.compile_dir(Path(halfcent.__file__).parent, quiet=2)  # as an install does
    for arguments in (["--help"], ["round", "3.545"]):
        seconds = median(timed(arguments, {}).seconds for _ in range(11))
        print(f"halfcent {' '.join(arguments)}: {seconds:.2f} s")
    print("\n| Command | File | Rows | Runs | Seconds | Peak MB |\n|---|---|--:|--:|--:|--:|")
    # The small file shows start-up and the growth of memory, and warms the broker.
    for shape, rows, turns_max in (
        (_PLAIN, events // 40, 1),
        (_PLAIN, events // 4, runs),
        (_EXPORT, events // 8, 1),
    ):
        file = bench.directory / "rows.csv"
        wanted = _write(file, shape, rows, bench.partitions)
        compared, published, started = [], [], time.monotonic()
        for _ in range(turns_max):
            compared.append(_compare(file, wanted))
            published.append(_publish(bench, file, wanted))
            if time.monotonic() - started > _LAST_TURN_BEGINS_BY_SECONDS:
                break
        for command, turns in (("compare", compared), ("publish", published)):
            _print_row(f"`{command}` | {shape.name} | {rows:,} | {len(turns)}", turns)
        file.unlink()


def _write(file: Path, shape: _Shape, rows: int, partitions: int) -> _Wanted:
    settled, previous = 0, None
    cents = dict.fromkeys(_TIES_TO_EVEN, 0)
    checksums: Counter[int] = Counter()
    with file.open("w", encoding="utf-8") as output:
        print(shape.header, file=output)
        for event in TIDY.events(rows):
            print(shape.write(event), file=output)
            key = event.account.encode()
            record = _Published(event.id, event.account, event.amount, "USD", shape.metadata)
            _add_record(checksums, home_partition(key, partitions), key, record)
            if event != previous:  # a duplicate comes right after its original
                settled, previous = settled + 1, event
                for policy, to_even in _TIES_TO_EVEN.items():
                    cents[policy] += event.minor_units(to_even)
    return _Wanted(settled, rows - settled, cents, checksums)


def _add_record(checksums: Counter[int], partition: int, key: bytes, record: _Published) -> None:
    encoded = msgspec.json.encode((key, record), order="deterministic")
    checksums[partition] = zlib.crc32(encoded, checksums[partition])


def _print_row(label: str, runs: Sequence[Timed]) -> None:
    seconds, megabytes = median(run.seconds for run in runs), median(run.megabytes for run in runs)
    print(f"| {label} | {seconds:.1f} | {megabytes:.0f} |", flush=True)


def _compare(file: Path, wanted: _Wanted) -> Timed:
    run = timed(["compare", str(file), "--json"], {})
    report = json.loads(run.output)
    cents = {row["policy"]: Decimal(row["settled_total"]) * 100 for row in report["compared"]}
    counts = report["counts"]["settled"], report["counts"]["duplicates"]
    if cents != wanted.cents or counts != (wanted.settled, wanted.duplicates):
        raise RuntimeError(f"wrong output: {report}")
    return run


def _publish(bench: Bench, file: Path, wanted: _Wanted) -> Timed:
    """Each partition must hold just the rows whose home it is, in the file's order."""
    decode = msgspec.json.Decoder(_Published).decode
    checksums: Counter[int] = Counter()
    with bench.app() as name:
        topic = f"{name}-out"
        run = timed(["publish", str(file), "--broker", bench.broker, "--topic", topic], {})
        for message in bench.read(topic):
            record = decode(message.value() or b"")
            _add_record(checksums, message.partition() or 0, message.key() or b"", record)
    if checksums != wanted.checksums:
        raise RuntimeError(f"wrong output: {topic} does not hold the file's rows in their order")
    return run
