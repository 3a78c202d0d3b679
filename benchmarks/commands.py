"""The command line: how fast it answers, and how it scales with a file."""

import subprocess
import time
from statistics import median

from benchmarks.bench import Bench
from benchmarks.checks import HALFCENT
from benchmarks.traffic import TIDY


def commands(bench: Bench, events: int, runs: int) -> None:
    for arguments in (["--help"], ["round", "3.545"]):
        seconds = median(_measure(arguments)[0] for _ in range(11))
        print(f"halfcent {' '.join(arguments)}: {seconds:.2f} s")
    for rows in (events // 40, events // 4):
        file = bench.directory / "rows.csv"
        with file.open("w") as output:
            output.write("id,account,amount,currency\n")
            output.writelines(f"{e.id},{e.account},{e.amount},USD\n" for e in TIDY.events(rows))
        publish = ["publish", str(file), "--broker", bench.broker, "--topic", f"file-{rows}"]
        for arguments in (["compare", str(file)], publish):
            seconds, megabytes = _measure(arguments)
            print(
                f"halfcent {arguments[0]}, {rows:,} rows: {seconds:.1f} s, peak {megabytes:.0f} MB"
            )


def _measure(arguments: list[str]) -> tuple[float, float]:
    """GNU time gives the peak. A child's own figure would start from this large process's."""
    started = time.monotonic()
    command = ["/usr/bin/time", "--format=%M", *HALFCENT, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.monotonic() - started, int(done.stderr.split()[-1]) * 1024 / 1e6
