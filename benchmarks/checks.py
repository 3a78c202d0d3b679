"""A run counts only if its output is right."""

import json
import re
import subprocess
import sys
from decimal import Decimal

import msgspec

from benchmarks.bench import Bench
from benchmarks.peers.currencies import DECIMALS
from benchmarks.workload import Workload, digest_of

HALFCENT = [sys.executable, "-m", "halfcent"]

# Peers keep a tally as COUNT|TIES|UNROUNDED|AWAY|EVEN.
_TALLY = re.compile(rb"\d+\|\d+\|[-.\dE]+\|([-.\dE]+)\|([-.\dE]+)")


class _Event(msgspec.Struct):
    id: str
    amount: Decimal
    currency: str
    settled_amount: Decimal
    settled_minor_units: int
    drift: Decimal


def _require(is_right: bool, what: object) -> None:
    if not is_right:
        raise RuntimeError(f"wrong output: {what}")


def check_events(bench: Bench, name: str, workload: Workload) -> None:
    count = digest = 0
    decode = msgspec.json.Decoder(_Event).decode
    for message in bench.read(f"{name}-out"):
        event = decode(message.value() or b"")
        units = event.settled_amount.scaleb(DECIMALS[event.currency])
        _require(event.settled_minor_units == units, event)
        count, digest = count + 1, digest + digest_of(event.id, event.settled_minor_units)
        _require(event.amount + event.drift == event.settled_amount, event)
    rejected = sum(1 for _ in bench.read(f"{name}-bad"))
    _require(rejected == workload.rejected, f"{rejected} dead letters")
    _require(count == workload.settled, f"{count} events, and not {workload.settled}")
    _require(digest == workload.digest, "an id or an amount differs")


def check_halfcent_tallies(bench: Bench, name: str, workload: Workload) -> None:
    command = [*HALFCENT, "drift", "--json", "--broker", bench.broker, "--app-id", name]
    report = json.loads(subprocess.check_output(command))
    away, even = (
        sum(Decimal(row["settled_total"]) for row in report["compared"] if row["policy"] == policy)
        for policy in ("half_away_from_zero", "half_even")
    )
    found = away, even, report["counts"]["settled"]
    _require(found == (workload.away_total, workload.even_total, workload.settled), report)


def check_halfcent(bench: Bench, name: str, workload: Workload) -> None:
    check_events(bench, name, workload)
    check_halfcent_tallies(bench, name, workload)


def check_peer(bench: Bench, name: str, workload: Workload) -> None:
    check_events(bench, name, workload)
    check_peer_tallies(bench, name, workload)


def check_peer_tallies(bench: Bench, name: str, workload: Workload) -> None:
    latest = {}
    for topic in bench.admin.list_topics():
        if name in topic and "changelog" in topic and not re.search("seen|carries", topic):
            for message in bench.read(topic):
                if tally := _TALLY.search(message.value() or b""):
                    latest[message.partition(), message.key()] = tally.groups()
    found = [sum(Decimal(tally[n].decode()) for tally in latest.values()) for n in (0, 1)]
    _require(found == [workload.away_total, workload.even_total], found)


def check_copy(bench: Bench, name: str, workload: Workload) -> None:
    copied = sum(1 for _ in bench.read(f"{name}-out"))
    _require(copied == workload.events, f"{copied} records were copied")
