"""A worker's memory and liveness while it settles many small credits of one long invoice."""

import json
import time
import urllib.request
from collections.abc import Iterator
from decimal import Decimal

from benchmarks.bench import Bench
from benchmarks.throughput import WORKER
from benchmarks.workload import producer
from halfcent.local.broker import free_port

_LINES = 1000
_CONFIG = 'default_policy = "credited"\n[policies.credited]\nlines = "each"\nrefundable_days = 90\n'
_LINE = {"quantity": "100", "unit_price": "1.25", "tax_rate": "20"}
_UNIT_GROSS = Decimal("1.50")
_CASES = (("line", 3_000), ("line", 30_000), ("amount", 3_000))
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def credits(bench: Bench, events: int, runs: int) -> None:
    print("| Credits | Seconds | MB at rest | Peak MB | Slowest /livez, ms |")
    print("|---|--:|--:|--:|--:|")
    for way, count in _CASES:
        cells = " | ".join(f"{figure:,.0f}" for figure in _measure(bench, way, count))
        print(f"| {count:,} by {way} | {cells} |", flush=True)


def _measure(bench: Bench, way: str, count: int) -> tuple[float, ...]:
    """A probe that fails raises."""
    (config := bench.directory / "credits.toml").write_text(_CONFIG)
    url = f"http://127.0.0.1:{(port := free_port())}"
    env = {"HALFCENT_CONFIG": str(config), "HALFCENT_WEB_PORT": str(port)}
    with bench.app() as name, bench.running(name, f"{name}-in", WORKER, env) as run:
        run.wait_until(lambda: "Ready" in run.log.read_text())
        at_rest, sink, probes = run.peak_megabytes, producer(bench.broker), [0.0]
        for event in _events(way, count):
            sink.produce(f"{name}-in", json.dumps(event).encode(), b"shop")
        sink.flush()
        began = time.monotonic()

        def applied() -> list[dict[str, object]]:
            asked = time.monotonic()
            _direct.open(f"{url}/livez", timeout=5).close()
            probes.append(time.monotonic() - asked)
            with _direct.open(f"{url}/api/drift", timeout=5) as response:
                return [row for row in json.load(response)["applied"] if row["count"] > count]

        run.wait_until(applied)
        seconds, left = time.monotonic() - began, (100 * _LINES - count) * _UNIT_GROSS
        if (total := applied()[0]["settled_total"]) != str(left):
            raise RuntimeError(f"the credits leave {total}, and should leave {left}")
        return seconds, at_rest, run.peak_megabytes, max(probes) * 1000


def _events(way: str, count: int) -> Iterator[dict[str, object]]:
    common = {"account": "shop", "currency": "EUR"}
    yield common | {"id": "invoice", "lines": [_LINE | {"id": f"l{n}"} for n in range(_LINES)]}
    for number in range(count):
        credit: dict[str, object] = {"amount": str(-_UNIT_GROSS)}
        if way == "line":
            credit = {"lines": [{"id": f"l{number % _LINES}", "quantity": "-1"}]}
        yield common | {"id": f"credit-{number}", "refund_of": "invoice"} | credit
