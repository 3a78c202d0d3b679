"""One run of a command, with its time and its peak memory."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from benchmarks.checks import HALFCENT


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def timed(arguments: Sequence[str], env: Mapping[str, str]) -> Timed:
    """GNU time gives the peak. A child's own figure would start from this large process's."""
    started = time.monotonic()
    command = ["/usr/bin/time", "--format=%M", *HALFCENT, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | dict(env)
    )
    megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6
    return Timed(time.monotonic() - started, megabytes, done.stdout)
