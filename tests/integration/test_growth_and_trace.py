import json
from itertools import islice

import pytest
from kafka import TopicPartition

from halfcent.client.log import read_topic
from halfcent.errors import HalfcentError
from halfcent.records.transaction import home_partition
from halfcent.settings.model import Settings
from tests.support.app import error_of
from tests.support.samples import transaction
from tests.support.waiting import wait_until


def traced(app, *arguments, status=0):
    return json.loads(app.run("trace", "--json", *arguments, status=status).stdout)


def test_an_input_that_grows_is_settled_at_its_old_homes_with_no_restart(app):
    app.create_topic(partitions=2)
    app.configure('default_policy = "carry_forward"')
    workers = [app.start(), app.start()]
    first = [transaction(f"a{n}", "0.004", account=f"acct-{n}") for n in range(6)]
    app.produce(first, partition=0)
    workers[0].accounted_for(6)
    with app.admin() as admin:
        admin.create_partitions({app.topic: 5})
    for partition in (2, 3, 4):
        again = [item | {"id": f"b{n}"} for n, item in enumerate(first)]
        app.produce([*first, *again, b"broken"], partition=partition)
    assert workers[1].accounted_for(45)["counts"] == {
        "settled": 12,
        "rejected": 3,
        "duplicates": 30,
    }
    assert sorted(error_of(letter)["partition"] for letter in app.rejected()) == ["2", "3", "4"]
    for event in app.settled():
        assert event["settled_amount"] == ("0.00" if event["id"] < "b" else "0.01")

    lines = "\n".join(json.dumps(transaction(f"c{n}", account=f"acct-{n}")) for n in range(6))
    app.run("publish", "-", stdin=lines)
    published = [m for m in app.read(app.topic) if m.key()]
    assert [m.partition() for m in published] == [home_partition(m.key(), 2) for m in published]
    workers.pop().stop()
    app.produce([transaction("d", account="acct-0")], partition=3)
    workers[0].accounted_for(52)
    audit = app.json("audit", "--processes=2")
    assert (audit["ok"], audit["not_checked"], audit["checked"]["settled"]) == (True, [], 19)
    assert [item["outcome"] for item in traced(app, "a1")["records"]] == [
        "settled",
        *["duplicate"] * 3,
    ]


def test_trace_tells_each_outcome_and_where_its_records_are(app):
    app.create_topic(partitions=2)
    astray = 1 - home_partition(b"a", 2)
    paid = transaction("tx-1", account="a", policy="half_even")
    sent = [
        paid,
        paid,
        paid | {"amount": "1"},
        transaction("tx-1", "x", account="b"),
        transaction("tx-10"),
    ]
    app.produce(sent, partition=astray)
    assert traced(app, "tx-1")["outcome"] == "waiting"
    worker = app.start()
    worker.accounted_for(5)
    worker.stop()
    app.produce([transaction("tx-2")], partition=0)

    story = traced(app, "tx-1", "--account", "a")
    settled, conflict, repeat = story["records"]
    assert (story["outcome"], settled["event"]["settled_amount"]) == ("settled", "3.54")
    assert settled["source"] == repeat["repeats"] == f"{app.topic}/{astray}/0"
    assert settled["forwarded_to"].startswith(f"{app.name}-forward/{1 - astray}/")
    assert settled["written_to"].startswith(f"{app.topic}.settled/{1 - astray}/")
    assert (conflict["code"], repeat["outcome"]) == ("id_conflict", "duplicate")
    text = app.run("trace", "tx-1").stdout
    explained = app.run("round", "3.545", "--policy", "half_even", "--explain").stdout
    assert "".join(explained.splitlines(keepends=True)[2:]) in text
    assert "invalid_amount" in text
    assert traced(app, "tx-2")["outcome"] == "waiting"
    assert traced(app, "tx-", status=1)["outcome"] == "not_found"

    def outcomes():
        return [item["outcome"] for item in traced(app, "tx-1", "--account", "a")["records"]]

    with app.admin() as admin:
        admin.delete_records({TopicPartition(f"{app.topic}.rejected", n): -1 for n in range(2)})
    assert outcomes() == ["settled", "duplicate", "unknown"]
    other = {"HALFCENT_APP_ID": f"{app.name}x", "HALFCENT_START_FROM": "earliest"}
    app.start(env=other).accounted_for(6)
    assert outcomes().count("settled") == 2


def test_following_a_topic_that_is_recreated_ends_with_that_cause(app):
    app.create_topic(partitions=1)
    app.produce([transaction()])
    reading = read_topic(Settings(broker=app.broker), app.topic, until_end=False)
    assert len(next(reading)) == 1
    with app.admin() as admin:
        admin.delete_topics([app.topic])
        wait_until(lambda: app.topic not in admin.list_topics(), "the topic to go")
    app.create_topic(partitions=1)
    with pytest.raises(HalfcentError, match="recreated or truncated"):
        list(islice(reading, 40))
