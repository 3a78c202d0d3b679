"""Each of an app's topics is deleted under a running worker, and made again or left missing."""

import sys

import pytest

from tests.support.samples import account_at, transaction
from tests.support.waiting import wait_until

HOMES = (0, 1)
OUTPUTS = ("settled", "rejected")
CHANGELOGS = ("ids", "carry", "drift")
SLOW_TO_LOOK = [
    sys.executable,
    "-c",
    "from halfcent.worker import app; app._TOPIC_CHECK_SECONDS = 3600\n"
    "from halfcent.cli.main import main; main()",
]


def topic_of(app, role):
    names = {name: f"{app.topic}.{name}" for name in OUTPUTS}
    names |= {name: f"{app.name}-{name}-changelog" for name in CHANGELOGS}
    return (names | {"input": app.topic, "forward": f"{app.name}-forward"})[role]


def pay(app, *names):
    """A payment of each name and a broken record, for each partition."""
    for home in HOMES:
        sent = [transaction(f"{name}-{home}") | {"account": account_at(home, 2)} for name in names]
        app.produce([*sent, b"broken"], partition=home)


def settled_ids(app):
    return sorted(event["id"] for event in app.settled())


def start_and_delete(app, role):
    app.create_topic(partitions=2)
    pay(app, "a")
    worker = app.start()
    worker.accounted_for(4)
    app.delete_topics(topic_of(app, role))
    return worker


def check_went_on(app, role, worker):
    assert worker.accounted_for(10, 90)["counts"] == {"settled": 4, "rejected": 4, "duplicates": 2}
    assert settled_ids(app) == ["a-0", "a-1"] * (role != "settled") + ["b-0", "b-1"]
    assert len(app.rejected()) == (2 if role == "rejected" else 4)
    assert "Traceback" not in worker.ready().log
    assert app.json("audit")["ok"]


def an_output_that_stays_away_stops_the_worker_and_the_next_goes_on(app, role):
    worker = start_and_delete(app, role)
    pay(app, "a", "b")
    wait_until(lambda: f"{role} does not exist" in worker.get("/readyz")[1], "the cause")
    worker.refuses(f"{topic_of(app, role)} was deleted", "Start the worker again")
    check_went_on(app, role, app.start())


def an_output_that_is_made_again_smaller_is_written_to(app, role):
    worker = start_and_delete(app, role)
    pay(app, "a", "b")
    app.create_topic(topic_of(app, role), partitions=1)
    check_went_on(app, role, worker)


def another_topic_that_stays_away_stops_the_worker_and_the_next(app, role):
    worker = start_and_delete(app, role)
    worker.refuses(f"{topic_of(app, role)} was deleted", "new --app-id")
    app.start().refuses("new --app-id")
    assert settled_ids(app) == ["a-0", "a-1"]


def another_topic_that_is_made_again_stops_the_worker(app, role):
    worker = start_and_delete(app, role)
    policy = "compact" if role in CHANGELOGS else "delete"
    app.create_topic(topic_of(app, role), partitions=2, cleanup_policy=policy)
    # A new input grows past the stored offsets. Otherwise, repeats test what is remembered.
    pay(app, *("cdef" if role == "input" else "a"))
    worker.refuses(f"{topic_of(app, role)} was deleted", "new --app-id")
    assert settled_ids(app) == ["a-0", "a-1"]


def a_changelog_that_is_made_again_is_not_recovered_from(app, role):
    """A partition comes back to a worker that has not looked at the topics since."""
    app.create_topic(partitions=2)
    pay(app, "a")
    worker = app.start([*SLOW_TO_LOOK, "run"])
    worker.accounted_for(4)
    visitor = app.start([*SLOW_TO_LOOK, "run"])
    wait_until(lambda: visitor.owned_partitions() == 1 and visitor.is_ready, "a partition to move")
    app.delete_topics(topic_of(app, role))
    app.create_topic(topic_of(app, role), partitions=2, cleanup_policy="compact")
    visitor.process.kill()
    pay(app, "a")
    worker.refuses("deleted and recreated")
    assert settled_ids(app) == ["a-0", "a-1"]


BOUND = ("input", "forward", *CHANGELOGS)
CASES = [
    (scenario, role)
    for scenario, roles in {
        an_output_that_stays_away_stops_the_worker_and_the_next_goes_on: OUTPUTS,
        an_output_that_is_made_again_smaller_is_written_to: OUTPUTS,
        another_topic_that_stays_away_stops_the_worker_and_the_next: BOUND,
        another_topic_that_is_made_again_stops_the_worker: BOUND,
        a_changelog_that_is_made_again_is_not_recovered_from: ["ids"],
    }.items()
    for role in roles
]


@pytest.mark.parametrize(("scenario", "role"), CASES)
def test_that(scenario, role, outcome):
    outcome.result()
