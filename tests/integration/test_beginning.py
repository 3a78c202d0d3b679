"""Where a new app begins, and when it must not."""

from datetime import UTC, datetime

import pytest

from halfcent.clock import now_ms
from tests.support.samples import transaction
from tests.support.waiting import wait_until


def start_as(app, suffix, start_from=None):
    """Start a worker of another app, on the same topics."""
    env = {"HALFCENT_APP_ID": app.name + suffix}
    return app.start(env=env | ({"HALFCENT_START_FROM": start_from} if start_from else {}))


def audit_as(app, suffix):
    return app.json("audit", env={"HALFCENT_APP_ID": app.name + suffix})


def settled_ids(app):
    return sorted(event["id"] for event in app.settled())


def test_a_mistyped_app_id_is_refused_and_leaves_nothing_unless_earliest_is_asked_for(app):
    app.create_topic(partitions=2)
    app.produce([transaction("a"), transaction("b")])
    worker = app.start()
    worker.accounted_for(2)
    topics = app.topics()

    start_as(app, "x").refuses("would settle everything twice", "--app-id", "start_from")
    assert app.topics() == topics
    assert settled_ids(app) == ["a", "b"]

    again = start_as(app, "x", "earliest")
    again.accounted_for(2)
    assert "they are settled again" in again.log
    assert settled_ids(app) == ["a", "a", "b", "b"]
    assert audit_as(app, "x")["ok"]


def test_latest_takes_over_from_another_app_and_no_later_value_moves_the_start(app):
    app.create_topic(partitions=2)
    for partition in (0, 1):
        app.produce([transaction(f"old-{partition}")], partition=partition)
    worker = app.start()
    worker.accounted_for(2)
    worker.stop()

    # Killed before it has joined its group, or soon after: the start is fixed all the same.
    worker = start_as(app, "x", "latest")
    wait_until(lambda: "A new app" in worker.log, "the start to be fixed", poll_seconds=0.005)
    worker.process.kill()
    for number, start_from in enumerate(["latest", "earliest", None]):
        app.produce([transaction(f"new-{number}")], partition=number % 2)
        worker = start_as(app, "x", start_from)
        worker.accounted_for(number + 1)
        worker.stop()
    assert settled_ids(app) == ["new-0", "new-1", "new-2", "old-0", "old-1"]
    assert audit_as(app, "x")["ok"]


def test_a_time_begins_each_partition_at_its_first_record_from_then_on(app):
    start_ms = now_ms() - 3_600_000
    app.create_topic(partitions=2)
    app.produce([transaction("before")], partition=0, timestamp=start_ms - 1)
    app.produce([transaction("at")], partition=0, timestamp=start_ms)
    app.produce([transaction("late")], partition=0, timestamp=start_ms - 1)
    app.produce([transaction("alone")], partition=1, timestamp=start_ms - 1)

    future = app.start(env={"HALFCENT_START_FROM": "2999-01-01T00:00:00Z"})
    assert future.process.wait(60) == 2
    assert "is in the future" in future.log
    assert app.topics() == {app.topic}

    app.configure(f"start_from = {datetime.fromtimestamp(start_ms / 1000, UTC).isoformat()}")
    worker = app.start().ready()
    app.produce([transaction("next")], partition=1)
    worker.accounted_for(3)
    assert settled_ids(app) == ["at", "late", "next"]
    assert app.json("audit")["ok"]


@pytest.mark.parametrize("start_from", [None, "earliest"])
def test_workers_that_begin_an_app_together_do_not_refuse_each_other(app, start_from):
    app.create_topic(partitions=3)
    app.produce(map(transaction, range(300)))
    workers = [start_as(app, "", start_from) for _ in range(3)]
    wait_until(
        lambda: all(w.is_ready and w.owned_partitions() == 1 for w in workers),
        "each worker to have a partition",
    )
    assert workers[0].accounted_for(300)["counts"]["settled"] == 300
    assert settled_ids(app) == sorted(map(str, range(300)))
    assert sum("A new app" in worker.log for worker in workers) <= 1


def test_a_settled_topic_may_be_shared_with_an_app_on_another_input(app):
    settled, longer = f"{app.topic}.settled", f"{app.topic}2"
    app.configure("partitions = 1")
    other = {
        "HALFCENT_APP_ID": f"{app.name}x",
        "HALFCENT_TOPIC": longer,
        "HALFCENT_SETTLED_TOPIC": settled,
    }
    worker = app.start(env=other).ready()
    app.produce([transaction("theirs")], longer)
    worker.accounted_for(1)
    app.produce([b"not an event", None, {"source": 7}], settled)

    worker = app.start().ready()
    app.produce([transaction("ours")])
    worker.accounted_for(1)
    assert f'"source":"{app.topic}/0/0"'.encode() in app.read(settled)[-1].value()
    start_as(app, "y").refuses(f"{settled} already holds events from {app.topic},")
