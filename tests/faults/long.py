"""The long form of the fault suite: three workers on three brokers. Run it with `make faults`."""

import argparse
import json
import os
import random
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.faults.cluster import Cluster
from tests.faults.scenario import DISK_FAULTS, FAULTS, Scenario


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    kinds = [*DISK_FAULTS, *FAULTS]
    faults = [kinds[number % len(kinds)] for number in range(arguments.faults)]
    random.Random(arguments.seed).shuffle(faults)
    started = time.monotonic()
    directory = Path(tempfile.mkdtemp(prefix="halfcent-faults-"))
    print(f"Logs and data are in {directory}, and stay there if the run fails.")
    # Three brokers and three workers must fit on two cores, so the JVMs compile less.
    os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1"
    with (
        Cluster(directory, 3) as cluster,
        Scenario(cluster, directory, 3, arguments.seed, on_disk=2) as run,
    ):
        for number, fault in enumerate(faults, 1):
            # The burst gives the fault a backlog to land in.
            run.traffic.send(max(arguments.events * number // len(faults) - run.traffic.sent, 0))
            run.suffer(fault, per_second=200, on_disk=fault in DISK_FAULTS or number % 2 == 0)
            run.check()
            seconds = time.monotonic() - started
            print(
                f"{seconds:5.0f} s  {number:3} {fault:22} {run.traffic.sent:9,} exact", flush=True
            )
        audit = json.loads(run.app.run("audit", "--json", timeout=1800).stdout)
        assert audit["checked"] == run.traffic.counts
        run.grow_by_take_over(per_second=200)
        run.check()
        run.app.run("audit", env=run.env, timeout=1800)
    shutil.rmtree(directory)
    print(f"Faults: {dict(Counter(faults))}")
    print(f"{run.traffic.sent:,} records: {dict(run.traffic.counts)}")
    print(f"0 lost, 0 doubled, tables exact, audit clean, in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
