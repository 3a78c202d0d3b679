"""The short form of the simulation, and proof that it can fail."""

import asyncio
import os
import random
import re
import subprocess
import sys
import warnings
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import chain, count, islice

import msgspec
import pytest

from halfcent.audit.run import audit_log
from halfcent.wire.reader import OutOfRangeError
from halfcent.worker.earlier_apps import EarlierApp
from tests.simulation.plan import draw_plan
from tests.simulation.recovery import Reader
from tests.simulation.runner import Simulation
from tests.simulation.sabotage import SABOTAGE
from tests.simulation.tables import read_totals
from tests.simulation.violation import Violation
from tests.simulation.voids import VoidSimulation

SEEDS = (84, 141, 144, 165, 183, 240, 1848, 4424, 6360, 6632)
"""These meet what the seeds of the sabotages do not, and most of them are audited."""
SEEDS_SEARCHED_MAX = 100
OUTCOMES = ("settled", "rejected", "duplicates", "destroyed unread")
RARE_PATHS = (
    "settled with invoice",
    "settled with split",
    "settled with conversion",
    "settled with refund",
    "settled with a warning",
    "settled with a credit by line",
    "settled with a credit by amount",
    "settled with stated givers",
    "settled with a refund's drift worked off",
    "settled with a refund with no account",
    "chunks cut for their refunds",
    "letters kept back after the window",
    "letters that need force",
    "settled with a converted invoice",
    "settled with a stated tax",
    "settled with a credit of a line's amount",
    "settled with a party that another refunds",
    "settled with charged",
    "settled late",
    "settled late by earlier terms",
    "settled as the clocks changed",
    "settled after a replay",
    "settled by a dated rule",
    "rejected for what was charged",
    "months final",
    "forwarded again",
    "charges forgotten",
    "recoveries on disk",
    "take-overs refused",
    "old workers refused",
    "partitions gained by a take-over",
    "inheritances made again",
    "refunds after their charge had expired",
    "settled again as the window had ended",
    "settled again as the window was cut short",
)


def short_seeds(suits=lambda plan: True):
    plans = ((seed, draw_plan(random.Random(seed))) for seed in count(1))
    return (seed for seed, plan in plans if plan.events <= 1000 and suits(plan))


class Unaudited(Simulation):
    def audit(self, is_calm):
        """It is the slowest check, and no sabotage is meant for it."""


def seeds_for(sabotage):
    """Stores on disk are slow, so they are left to the sabotage that needs one."""
    for seed in short_seeds(sabotage.suits):
        drawn = Simulation(seed)
        is_on_disk = drawn.plan.disk_share > 0
        if is_on_disk == ("stale_store" in sabotage.faults) and {*sabotage.faults} <= {
            *drawn.chosen
        }:
            yield seed


@cache
def tally_of(seed):
    """Run a seed, which raises on any violation. Gives its events, outcomes and faults."""
    done = Simulation(seed).run()
    return done.traffic.count, done.counts, done.faults


def test_every_record_is_accounted_for_through_every_kind_of_fault():
    widest = Simulation(next(short_seeds(lambda plan: plan.has_many_policies and plan.disk_share)))
    unseen = {*widest.menu, "upgrade", "take_over", *OUTCOMES, *RARE_PATHS}
    known = sorted({*SEEDS, *(sabotage.seed for sabotage in SABOTAGE)})
    for number, seed in enumerate(chain(known, islice(short_seeds(), SEEDS_SEARCHED_MAX)), 1):
        events, counts, faults = tally_of(seed)
        assert sum(counts[outcome] for outcome in OUTCOMES) == events
        if number > len(known) and unseen & (counts + faults).keys():
            warnings.warn(f"to spare the search, add {seed} to SEEDS", stacklevel=1)
        unseen -= (counts + faults).keys()
        if number >= len(known) and not unseen:
            break
    assert not unseen


def test_voids_and_the_shadow_hold_through_faults():
    counts = sum((VoidSimulation(seed).run().counts for seed in (6, 12, 17)), Counter())
    kinds = ("with refund", "with invoice", "with split", "with shadow", "by the command")
    assert all(counts[f"voids {kind}"] for kind in kinds), counts
    assert counts["settled as applied"]


@pytest.mark.parametrize("sabotage", SABOTAGE, ids=lambda sabotage: sabotage.apply.__name__)
def test_it_finds_a_worker_that_would(sabotage, monkeypatch):
    def is_found_by(seed):
        try:
            Unaudited(seed).run()
        except Violation as violation:
            return re.match(sabotage.violation, str(violation))
        except (msgspec.DecodeError, OutOfRangeError):  # the worker stops before any check
            return None

    with monkeypatch.context() as patched:
        sabotage.apply(patched.setattr)
        seeds = islice(seeds_for(sabotage), SEEDS_SEARCHED_MAX)
        seed = next(filter(is_found_by, chain([sabotage.seed], seeds)), None)
    assert seed, "no seed found it"
    if seed != sabotage.seed:
        warnings.warn(f"to spare the search, give this sabotage the seed {seed}", stacklevel=1)
    assert tally_of(seed), "the same seed is clean without the sabotage"


def write_to(run, topic):
    app = run.cluster
    app.configure(replace(app.config, settled_topic=topic))
    for worker in list(app.workers):
        app.stop_worker(worker)
        app.start_worker()
    app.assign_orphans()
    run.traffic.publish({"id": topic + str(run.traffic.count), "amount": "1", "currency": "EUR"})
    run.calm()


def test_a_successor_may_write_to_a_topic_that_the_old_app_had_left():
    run = Simulation(next(short_seeds(lambda plan: not plan.disk_share)))
    write_to(run, "former")
    write_to(run, "latest")
    run.take_over()
    write_to(run, "former")
    for app in run.apps:
        assert not audit_log(app.config.settings, run.log, None, lambda *_: None).differences
    assert [app.oracle.counts["settled"] for app in run.apps] == [2, 1]


def test_the_old_apps_audit_takes_no_topic_of_its_successors_for_a_copy():
    run = Simulation(next(short_seeds(lambda plan: not plan.disk_share)))
    write_to(run, "former")
    old = run.cluster
    old.configure(replace(old.config, settled_topic="latest"))  # no worker starts with it
    run.take_over()
    write_to(run, "latest")
    report = audit_log(old.config.settings, run.log, None, lambda *_: None)
    assert (report.differences, report.checked["settled"]) == ([], 1)


def test_a_successors_audit_takes_no_topic_of_the_old_apps_for_a_copy():
    run = Simulation(next(short_seeds(lambda plan: not plan.disk_share)))
    write_to(run, "former")
    write_to(run, "latest")
    run.take_over()
    write_to(run, "latest")
    run.cluster.configure(replace(run.cluster.config, settled_topic="former"))
    report = audit_log(run.settings, run.log, None, lambda *_: None)
    assert (report.differences, report.checked["settled"]) == ([], 1)


def test_a_successor_counts_what_expired_from_a_partition_that_the_old_app_never_read():
    run = Simulation(next(short_seeds(lambda plan: not plan.disk_share)))
    run.calm()
    run.take_over()
    topic = run.settings.topics.input
    run.log.grow(topic, 1)
    place = run.log.places(topic)[-1]
    for identifier in "abc":
        run.traffic.publish({"id": identifier, "amount": "1", "currency": "EUR"}, place[1])
    run.log.expire(place, 2)
    run.calm()
    progress = read_totals(run.log, run.settings.topics).progress.values()
    assert (sum(row.expired for row in progress), sum(row.settled for row in progress)) == (2, 1)


def test_a_partition_that_the_old_app_never_began_is_handed_over_at_its_oldest_record():
    run = Simulation(next(short_seeds(lambda plan: plan.partitions == 2 and not plan.disk_share)))
    run.calm()
    topics = run.settings.topics
    run.log.commit({(topics.input, 1): [(0, None, b"{}", [])] * 3})
    run.log.expire((topics.input, 1), 2)
    totals = read_totals(run.log, topics)
    del totals.progress[1]
    old = EarlierApp(
        run.settings, {name: run.log.facts(name) for name in topics}, totals, 0, {0: 7}
    )
    assert asyncio.run(old.next_offsets(Reader(run.log))) == {0: 7, 1: 2}


def test_a_failure_says_how_to_run_it_again():
    class Failing(Simulation):
        def audit(self, is_calm):
            raise Violation("table", self.settings.topics.drift)

    with pytest.raises(Violation, match='make simulate ARGS="--seed 2 --seeds 1"'):
        Failing(2).run()


def test_a_seed_gives_the_same_run_in_any_process(pytestconfig):
    seed = next(short_seeds(lambda plan: plan.partitions > 1))
    events, counts, _ = tally_of(seed)
    printed = subprocess.run(
        [sys.executable, "-m", "tests.simulation", "--seed", str(seed), "--seeds", "1"],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"PYTHONHASHSEED": "random"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert f"{events:,} events" in printed
    assert all(f" {number:,} {name}" in printed for name, number in counts.items())
