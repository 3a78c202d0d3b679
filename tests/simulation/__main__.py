"""The long form: seed after seed, until they add up to enough events and faults."""

import argparse
import gc
import logging
import resource
import time
from collections import Counter
from itertools import count

from tests.simulation.runner import Simulation
from tests.simulation.voids import VoidSimulation

_REPORT_SECONDS = 30
_VOIDS_EVERY = 25


def main():
    logging.disable(logging.WARNING)  # the traffic earns warnings on purpose
    parser = argparse.ArgumentParser(prog="make simulate", description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, help="run this many, whatever they add up to")
    parser.add_argument("--voids", action="store_true", help="only runs with voids and live_from")
    arguments = parser.parse_args()
    events, counts, faults = 0, Counter(), Counter()
    started = reported = time.monotonic()
    for seeds in count(1):
        seed = arguments.seed + seeds - 1
        is_of_voids = arguments.voids or (not arguments.seeds and seed % _VOIDS_EVERY == 0)
        done = (VoidSimulation if is_of_voids else Simulation)(seed).run()
        events += done.traffic.count
        counts.update(done.counts)
        faults.update(done.faults)
        del done
        gc.collect()  # a seed's activities and their owners refer to each other
        is_enough = events >= arguments.events and faults.total() >= arguments.faults
        if seeds >= arguments.seeds if arguments.seeds else is_enough:
            break
        if time.monotonic() - reported > _REPORT_SECONDS:
            reported = time.monotonic()
            line = f"{seeds:6,} seeds {events:12,} events {faults.total():8,} faults"
            print(f"{reported - started:5.0f} s {line}", flush=True)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(f"Seeds {arguments.seed} to {arguments.seed + seeds - 1}")
    print(f"{faults.total():,} faults: {_listed(faults)}")
    print(f"{events:,} events: {_listed(counts)}")
    print(
        f"No violation, in {time.monotonic() - started:.0f} s "
        f"({usage.ru_utime + usage.ru_stime:.0f} s of CPU, {usage.ru_maxrss // 1024} MiB)"
    )


def _listed(counts):
    return ", ".join(f"{number:,} {name}" for name, number in sorted(counts.items()))


if __name__ == "__main__":
    main()
