"""What a call from Python costs, once the configuration is loaded."""

import tempfile
import time
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import halfcent

_Event = dict[str, Any]
_CONFIG = {"default_policy": "half_even"}


def library(events: int, runs: int) -> None:
    payments = [
        {"id": f"p{n}", "account": f"a{n % 1000}", "amount": f"{n}.045", "currency": "USD"}
        for n in range(max(events // 20, 1))
    ]
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "halfcent.toml")
        path.write_text('default_policy = "half_even"')
        # Each run gets a new Processor, to which the payments are no repeats.
        callers = {
            "halfcent.settle, config in a dict": lambda: partial(halfcent.settle, config=_CONFIG),
            "halfcent.settle, config in a file": lambda: partial(halfcent.settle, config=path),
            "Processor.settle": lambda: halfcent.Processor(_CONFIG).settle,
        }
        for name, caller in callers.items():
            costs = [_microseconds(caller(), payments) for _ in range(runs)]
            print(f"{name}: {median(costs):.0f} µs a call ({min(costs):.0f} to {max(costs):.0f})")


def _microseconds(settle: Callable[[_Event], Any], payments: Sequence[_Event]) -> float:
    settle(payments[0] | {"id": "warm-up"})
    started = time.perf_counter()
    amounts = [settle(payment)["settled_amount"] for payment in payments]
    seconds = time.perf_counter() - started
    if any(Decimal(amount) != n + Decimal("0.04") for n, amount in enumerate(amounts)):
        raise RuntimeError("a payment settled at the wrong amount")
    return seconds * 1e6 / len(payments)
