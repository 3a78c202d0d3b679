import pytest
from kafka import TopicPartition

from halfcent.local.broker import free_port
from tests.support.app import App
from tests.support.samples import transaction
from tests.support.waiting import wait_until


@pytest.fixture
def worker(app):
    """A running worker that has settled one transaction."""
    app.create_topic(partitions=1)
    app.produce([transaction("first")])
    started = app.start()
    started.accounted_for(1)
    return started


def test_a_changed_partition_count_of_the_apps_own_topics_stops_a_worker_and_the_next(app, worker):
    own = [f"{app.name}-{table}-changelog" for table in ("ids", "carry", "drift")]
    with app.admin() as admin:
        admin.create_partitions({f"{app.name}-forward": 2})
        worker.refuses("partition count changed", "new --app-id")
        admin.create_partitions(dict.fromkeys([*own, app.topic], 2))
    app.start().refuses("partition count changed", "began with 1")


def test_a_recreated_input_topic_and_another_topic_are_refused(app, worker):
    worker.stop()
    app.create_topic(f"{app.topic}2", partitions=1)
    app.start(env={"HALFCENT_TOPIC": f"{app.topic}2"}).refuses("its own --app-id")
    app.delete_topics(app.topic)
    app.create_topic(partitions=1)
    app.produce(map(transaction, range(5)))
    app.start().refuses("deleted and recreated", "new --app-id")
    assert len(app.settled()) == 1


def test_deleted_state_is_refused(app, worker):
    worker.stop()
    app.delete_topics(f"{app.name}-ids-changelog")
    app.start().refuses("ids-changelog was deleted and recreated")
    app.delete_topics(f"{app.name}-drift-changelog")
    app.start().refuses("would settle everything twice")


def test_state_from_a_newer_format_is_refused(app, worker):
    worker.stop()
    app.produce([{"format": 5}], f"{app.name}-drift-changelog", key=b"0/progress")
    app.start().refuses("format 5", "Upgrade")
    assert "format 5" in app.run("drift", status=1).stderr


def test_input_that_expired_unread_is_reported_and_the_rest_settles(app, worker):
    worker.stop()
    app.produce(map(transaction, range(5)))
    with app.admin() as admin:
        admin.delete_records({TopicPartition(app.topic, 0): 4})
    worker = app.start()
    worker.accounted_for(3)
    assert "INPUT LOST: offsets 1 to 3" in worker.log
    assert 'halfcent_expired_offsets_total{partition="0"} 3.0' in worker.get("/metrics")[1]
    audit = app.json("audit")
    assert audit["checked"]["settled"] == 3
    assert "3 offsets that expired before a worker read them" in audit["not_checked"]


def test_a_batch_that_the_broker_refuses_is_not_committed(app, worker):
    """aiokafka would commit the offsets and the tables without the refused events."""
    app.alter_topic(f"{app.topic}.settled", max_message_bytes=100)
    app.produce([transaction("second")])
    wait_until(lambda: "rebuilding" in worker.log, "the commit to fail")
    assert worker.report()["counts"]["settled"] == 1
    app.alter_topic(f"{app.topic}.settled", max_message_bytes=1_000_000)
    worker.accounted_for(2)
    assert [event["id"] for event in app.settled()] == ["first", "second"]


def test_rules_too_large_to_store_are_refused_at_the_start(app):
    accounts = [f"{number:036d}" for number in range(30_000)]
    app.configure(f'rules = [{{ when = {{ account = {accounts} }}, policy = "cash" }}]')
    assert "too much to store" in app.run("run", status=2).stderr


def test_with_no_broker_a_worker_is_live_but_not_ready_and_stops_cleanly(tmp_path):
    app = App(f"127.0.0.1:{free_port()}", tmp_path)
    try:
        worker = app.start()
        wait_until(lambda: "waiting for Kafka" in worker.get("/readyz")[1], "the worker to wait")
        assert [worker.get(path)[0] for path in ("/livez", "/readyz", "/api/drift")] == [
            200,
            503,
            503,
        ]
        worker.stop()
    finally:
        app.close()
