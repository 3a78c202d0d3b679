"""Moving an input from one app to another."""

import json
import signal
import threading
from collections import Counter
from contextlib import contextmanager
from itertools import count

from kafka import TopicPartition

from halfcent.records.transaction import home_partition
from tests.support.app import error_of, patched
from tests.support.samples import encoded, transaction
from tests.support.waiting import wait_until


def new_app(app, start_from, suffix="x"):
    return {"HALFCENT_APP_ID": app.name + suffix, "HALFCENT_START_FROM": start_from}


@contextmanager
def live_traffic(app):
    """Gives the ids sent so far. Most records need forwarding, and each tenth is bad."""
    sent, is_over, producer = [], threading.Event(), app.producer(linger_ms=0)

    def publish():
        for number in count():
            if is_over.wait(0.002):
                return
            amount = "bad" if number % 10 == 9 else "1.005"
            event = transaction(f"t{number}", amount, account=f"a{number % 7}")
            producer.produce(app.topic, encoded(event), partition=number % 3)
            sent.append(event["id"])

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield sent
    finally:
        is_over.set()
        thread.join()
        assert producer.flush(30) == 0


def test_under_live_traffic_every_event_has_one_outcome_and_both_audits_are_clean(app):
    app.create_topic(partitions=3)
    successor = new_app(app, f"app:{app.name}")
    old = app.start().ready()
    with live_traffic(app) as sent:
        old.accounted_for(100)
        app.start(env=successor).refuses(f"app {app.name} has a live worker")
        old.stop()
        workers = [app.start(env=successor) for _ in range(2)]
        workers[0].ready().accounted_for(len(sent) + 100)
    workers[1].accounted_for(len(sent))

    outcomes = [event["id"] for event in app.settled()]
    outcomes += [json.loads(letter.value())["id"] for letter in app.rejected()]
    assert Counter(outcomes) == Counter(sent)
    audits = [app.json("audit"), app.json("audit", env=successor)]
    assert [(audit["ok"], audit["not_checked"]) for audit in audits] == [(True, [])] * 2
    assert sum(sum(audit["checked"].values()) for audit in audits) == len(sent)

    has_taken_over = f"app {app.name}x has taken over"
    late = [app.start(), app.start(env=new_app(app, f"app:{app.name}", "y"))]
    for worker in late:
        worker.refuses(has_taken_over)
    assert has_taken_over in app.run("doctor", status=1).stdout
    assert len(app.settled()) + len(app.rejected()) == len(sent)


def test_forwards_on_their_way_refuse_a_take_over_and_latest_names_what_it_skips(app):
    app.create_topic(partitions=2)
    app.start(env=new_app(app, "app:nobody")).refuses("app nobody has no state")
    away = [f"f{n}" for n in range(20) if home_partition(f"f{n}".encode(), 2) == 1][:3]
    deaf = (
        "from halfcent.worker.task import Task; import asyncio; feed = Task._feed\n"
        "Task._feed = lambda t, c, o, p: asyncio.sleep(999) if o == 'forward' else feed(t, c, o, p)"
    )
    old = app.start(patched(deaf))
    app.produce(map(transaction, away), partition=0)
    wait_until(lambda: f"{app.name}-forward" in app.topics(), "the forward topic")
    wait_until(lambda: len(app.read(f"{app.name}-forward")) == 3, "the forwards")
    old.stop()
    app.produce([transaction("unread-1"), transaction("unread-2")], partition=1)

    worker = app.start(env=new_app(app, f"app:{app.name}"))
    worker.refuses(f"forwards that it has not settled, 3 in {app.name}-forward")

    latest = new_app(app, "latest")
    forwards = f"left 3 records unsettled in {app.name}-forward/1, at offsets 0 to "
    unread = f"left 2 records unsettled in {app.topic}/1, at offsets 0 to 1"
    assert unread in app.run("doctor", env=latest).stdout
    worker = app.start(env=latest).ready()
    audit = app.json("audit", env=latest, status=1)
    assert audit["difference_counts"] == {"missing": 5}
    for text in (worker.log, json.dumps(audit)):
        assert forwards in text
        assert unread in text

    worker.stop()
    with app.admin() as admin:
        admin.delete_records({TopicPartition(f"{app.name}-forward", 1): -1})
    app.start(env=new_app(app, f"app:{app.name}", "y")).refuses("forwards that it has not settled")
    expired = f"records, now expired, unsettled in {app.name}-forward/1, at offsets 0 to "
    assert expired in app.start(env=new_app(app, "latest", "y")).ready().log


def test_a_beginning_behind_another_app_is_refused_as_a_take_over_and_named_as_a_time(app):
    app.create_topic(partitions=1)
    for identifier, env in (("first", None), ("second", new_app(app, "latest"))):
        worker = app.start(env=env).ready()
        app.produce([transaction(identifier)])
        worker.accounted_for(1)
        worker.stop()

    worker = app.start(env=new_app(app, f"app:{app.name}", "y"))
    worker.refuses(f"app {app.name}x has gone further", "1 of its records would settle twice")
    assert [event["id"] for event in app.settled()] == ["first", "second"]

    early = new_app(app, "2020-01-01T00:00:00Z", "y")
    again = (
        f"AGAIN what app {app.name}x has already read of {app.topic} into {app.topic}.settled: 1"
    )
    assert again in app.run("doctor", env=early).stdout
    assert again in app.start(env=early).ready().log


def test_a_frozen_worker_of_the_last_release_commits_nothing_after_a_take_over(app, release_0_2):
    app.create_topic(partitions=1)
    app.produce([transaction("before"), transaction("bad", "x")])
    old = app.start(env=release_0_2)
    old.accounted_for(2)
    old.process.send_signal(signal.SIGSTOP)
    with app.admin() as admin:
        wait_until(
            lambda: not admin.describe_groups([app.name])[app.name]["members"], "an empty group"
        )
    app.produce([transaction("after")])
    successor = new_app(app, f"app:{app.name}")
    app.start(env=successor).accounted_for(3)

    old.process.send_signal(signal.SIGCONT)
    old.refuses("Upgrade halfcent")
    assert [event["id"] for event in app.settled()] == ["before", "after"]
    assert [error_of(letter)["code"] for letter in app.rejected()] == ["invalid_amount"]
    assert app.json("audit")["ok"]
    assert app.json("audit", env=successor)["ok"]
