import json

import pytest
from kafka import TopicPartition

from halfcent.records.transaction import home_partition
from tests.support.app import App
from tests.support.samples import transaction

CONFIG = 'default_policy = "mine"\n[policies.mine]\ncarry = true\nincrement = "{}"'


@pytest.fixture(scope="module")
def history(broker, tmp_path_factory):
    """An app that has settled ten transactions, under two definitions of its policy."""
    app = App(broker, tmp_path_factory.mktemp("audit"))
    app.create_topic(partitions=1)
    try:
        for turn, increment in enumerate(["0.05", "1"]):
            app.configure(CONFIG.format(increment))
            sent = [transaction(f"tx-{turn * 5 + n}", account="a") for n in range(5)]
            app.produce([*sent, sent[0], b"broken"])
            worker = app.start()
            worker.accounted_for(7 * (turn + 1))
            worker.stop()
        yield app
    finally:
        app.close()


def audit_of_copy(app, name, events, status=1):
    """Kafka cannot edit a record, so the audit is pointed at a tampered copy of the topic."""
    topic = f"{app.topic}.{name}"
    app.create_topic(topic, partitions=1)
    app.produce(events, topic)
    env = {"HALFCENT_SETTLED_TOPIC": topic}
    report = app.json("audit", status=status, env=env)
    shared = app.json("audit", "--processes=2", status=status, env=env)
    assert shared.pop("began_at") >= report.pop("began_at")
    assert shared == report and (report["app_id"], report["topic"]) == (app.name, app.topic)
    return report, {(found["kind"], found["id"]) for found in report["differences"]}, env


def test_a_true_history_passes_and_an_old_version_is_explained_from_kafka(history):
    report, _, _ = audit_of_copy(history, "true", history.settled(), status=0)
    assert report["checked"] == {"settled": 10, "rejected": 2, "duplicates": 2}
    old = history.settled()[0]["policy_version"]
    assert report["notes"] == [
        f"Policy mine {old} is no longer configured; its stored definition was used."
    ]
    lines = history.run("policies", "--stored").stdout.splitlines()
    assert "0.05" in next(line for line in lines if old in line)


@pytest.mark.parametrize("offset", [6, 99])
def test_a_forged_event_is_named(history, offset):
    events = history.settled()
    forged = events[0] | {"id": "forged", "source": f"{history.topic}/0/{offset}"}
    _, found, _ = audit_of_copy(history, f"forged{offset}", [*events, forged])
    assert found == {("doubled" if offset == 6 else "forged", "forged")}


def test_a_doubled_event_is_named(history):
    events = history.settled()
    assert audit_of_copy(history, "doubled", [*events, events[3]])[1] == {("doubled", "tx-3")}


def test_a_duplicate_that_was_settled_again_is_named(history):
    events = history.settled()
    again = events[0] | {"source": f"{history.topic}/0/5"}
    assert ("doubled", "tx-0") in audit_of_copy(history, "again", [*events, again])[1]


def test_a_missing_event_is_named_and_the_tables_no_longer_add_up(history):
    _, found, env = audit_of_copy(history, "missing", history.settled()[:-1])
    assert found == {("missing", "tx-9"), ("table", None)}
    assert "MISSING id 'tx-9'" in history.run("audit", status=1, env=env).stdout


def test_a_wrong_amount_is_named_even_if_it_agrees_with_its_drift(history):
    events = history.settled()
    events[0] |= {"settled_amount": "3.50", "drift": "-0.045", "settled_minor_units": 350}
    report, found, _ = audit_of_copy(history, "wrong", events)
    assert found == {("wrong", "tx-0")}
    assert "'3.50' and should be '3.55'" in report["differences"][0]["message"]


def test_expired_events_are_reported_as_not_checked(history):
    _, _, env = audit_of_copy(history, "expired", history.settled(), status=0)
    with history.admin() as admin:
        admin.delete_records({TopicPartition(env["HALFCENT_SETTLED_TOPIC"], 0): 3})
    report = json.loads(history.run("audit", "--json", env=env).stdout)
    assert report["checked"]["settled"] == 7
    assert "4 inputs whose outcome may have expired" in report["not_checked"]


def test_a_grown_settled_topic_is_no_fault_and_a_forward_of_no_input_is(app):
    app.create_topic(f"{app.topic}.settled", partitions=1)
    for turn in range(2):
        worker = app.start().ready()
        app.produce(transaction(f"{turn}-{number}") for number in range(20))
        worker.accounted_for(20 * (turn + 1))
        if turn == 0:
            worker.stop()
            with app.admin() as admin:
                admin.create_partitions({f"{app.topic}.settled": 4})
    assert app.json("audit")["ok"]
    origin = [("halfcent.forward", b"1/999/0")]
    app.produce(
        [transaction()], f"{app.name}-forward", headers=origin, partition=home_partition(b"tx", 4)
    )
    worker.accounted_for(41)
    assert app.json("audit", "--processes=3", status=1)["difference_counts"] == {"forged": 1}
