"""The wall clock, which only the code that does I/O may read."""

import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000
