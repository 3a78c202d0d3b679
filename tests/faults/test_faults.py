"""The short form of the fault suite: a worker on disk, one in memory, and one broker."""

from functools import partial

import pytest

from tests.faults.cluster import Cluster
from tests.faults.scenario import DISK_FAULTS, FAULTS, Scenario

# A killed worker leaves nothing behind in memory, so one kill stands for all five.
IN_MEMORY_TOO = ["kill_after_commit", "freeze_before_commit"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    directory = tmp_path_factory.mktemp("faults")
    with (
        Cluster(directory, 1) as cluster,
        Scenario(cluster, directory, 2, seed=1, on_disk=1) as running,
    ):
        yield running


@pytest.mark.parametrize("fault", [*DISK_FAULTS, *FAULTS])
def test_nothing_is_lost_or_doubled_on_disk_by(fault, scenario):
    scenario.suffer(fault, per_second=400, on_disk=True)
    scenario.check()


@pytest.mark.parametrize("fault", IN_MEMORY_TOO)
def test_nothing_is_lost_or_doubled_in_memory_by(fault, scenario):
    scenario.suffer(fault, per_second=400)
    scenario.check()


def test_the_audit_agrees_while_traffic_flows(scenario):
    reports = []
    scenario.traffic.send(500)
    scenario.check()
    # On a slow machine, the faults before this test last longer and leave more to audit.
    audit = partial(scenario.app.json, "audit", timeout=270)
    scenario.traffic.flow_during(lambda: reports.append(audit()), 400)
    assert (reports[0]["differences"], reports[0]["not_checked"]) == ([], [])
    assert reports[0]["checked"]["settled"] > 400


def test_nothing_is_lost_or_doubled_by_kills_in_a_take_over(scenario):
    scenario.traffic.send(500)
    scenario.grow_by_take_over(per_second=100)
    scenario.check()
    assert scenario.app.json("audit", env=scenario.env, timeout=270)["differences"] == []
