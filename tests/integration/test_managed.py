"""A broker that is as strict as a managed service, and the settings that such clusters need."""

import argparse
import random
import re
import shlex

import pytest
from kafka.admin import ConfigResource
from kafka.record import MemoryRecords

from tests.support.app import ROOT, App, kept_headers
from tests.support.fixtures import local_kafka
from tests.support.java import compile_for_broker
from tests.support.samples import encoded, half_cent_series, totals, transaction

CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
CHANGELOGS = ("drift-changelog", "ids-changelog", "carry-changelog")


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    source = ROOT / "tests" / "support" / "ManagedPolicy.java"
    classpath = compile_for_broker(source, tmp_path_factory.mktemp("classes"))
    properties = {
        "create.topic.policy.class.name": "ManagedPolicy",
        "auto.create.topics.enable": "false",
        "group.min.session.timeout.ms": "4000",
    }
    directory = tmp_path_factory.mktemp("managed")
    with local_kafka(directory, classpath=classpath, properties=properties) as running:
        yield running


@pytest.fixture
def app(kafka, tmp_path):
    made = App(kafka.address, tmp_path)
    yield made
    made.close()


def put_under(policy, app):
    app.name = policy + app.name
    app.topic = f"{app.name}.in"
    app.configure("partitions = 2")


def settles_restarts_and_audits_clean(app):
    series = half_cent_series(account="one", policy="carry_forward")[:101]
    worker = app.start().ready()
    app.produce(series[:51])
    worker.accounted_for(51)
    worker.stop()
    app.produce(series[50:])
    report = app.start().accounted_for(102)
    assert report["counts"] == {"settled": 101, "rejected": 0, "duplicates": 1}
    assert totals(report, "applied") == {"carry_forward": "5054.55"}  # of 5054.545
    audit = app.json("audit", "--processes=2")
    assert (audit["differences"], audit["not_checked"]) == ([], [])
    assert audit["checked"]["settled"] == 101


def own_settings(app, topic):
    with app.admin() as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
    return {
        name: entry["value"]
        for name, entry in found["topic"][topic].items()
        if entry["config_source"] == "DYNAMIC_TOPIC_CONFIG"
    }


def stored_batches(kafka, topic):
    for segment in kafka.directory.glob(f"logs/{topic}-*/*.log"):
        records = MemoryRecords(segment.read_bytes())
        while batch := records.next_batch():
            if not batch.is_control_batch:
                yield batch


def test_where_small_segments_are_refused_the_smallest_allowed_are_used(app):
    put_under("confluent", app)
    settles_restarts_and_audits_clean(app)
    for name in CHANGELOGS:
        found = own_settings(app, f"{app.name}-{name}")
        assert (found["cleanup.policy"], found["segment.bytes"]) == ("compact", "52428800")


def test_where_only_the_cleanup_policy_may_be_set_the_brokers_defaults_serve(app):
    put_under("serverless", app)
    settles_restarts_and_audits_clean(app)
    for name in CHANGELOGS:
        assert own_settings(app, f"{app.name}-{name}") == {"cleanup.policy": "compact"}


def test_a_worker_that_may_not_create_topics_says_what_to_create_and_then_runs(app, kafka):
    put_under("closed", app)
    worker = app.start()
    worker.refuses("Only the operator's tools may create topics")
    commands = re.findall(r"kafka-topics\.sh .*", worker.log)
    assert len(commands) == 7, worker.log

    parser = argparse.ArgumentParser()
    parser.add_argument("--bootstrap-server", choices=[app.broker], required=True)
    parser.add_argument("--create", action="store_true", required=True)
    parser.add_argument("--topic", required=True)
    parser.add_argument("--partitions", type=int, choices=[2], required=True)
    parser.add_argument("--config", action="append", type=lambda pair: pair.split("="))
    (kafka.directory / "operator-is-here").touch()
    for command in commands:
        asked = parser.parse_args(shlex.split(command)[1:])
        app.create_topic(asked.topic, asked.partitions, **dict(asked.config))
    (kafka.directory / "operator-is-here").unlink()
    settles_restarts_and_audits_clean(app)


@pytest.mark.parametrize("codec", CODECS)
def test_a_worker_compresses_and_what_does_not_shrink_still_fits_with(codec, app, kafka):
    app.configure(f"compression = '{codec}'\npartitions = 1")
    app.create_topic(partitions=1)
    app.create_topic(f"{app.topic}.settled", 1, max_message_bytes=32 * 1024)
    app.create_topic(f"{app.topic}.rejected", 1, max_message_bytes=900_000)
    noise = random.Random(1).randbytes
    app.produce([noise(950_000)])  # its dead letter is cut to the limit, and a codec adds to it
    producer, sent = app.producer(), [[("noise", noise(50 * n + 1))] for n in range(200)]
    for n, headers in enumerate(sent):
        value = encoded(transaction(n, account=f"a{n}", policy="carry_forward"))
        producer.produce(app.topic, value, headers=headers)
    assert producer.flush(60) == 0

    counts = app.start().accounted_for(201)["counts"]
    assert counts == {"settled": 200, "rejected": 1, "duplicates": 0}
    assert [kept_headers(message) for message in app.read(f"{app.topic}.settled")] == sent
    assert len(app.rejected()[0].value()) > 899_000
    for topic in (f"{app.topic}.settled", *(f"{app.name}-{name}" for name in CHANGELOGS)):
        used = {batch.compression_type for batch in stored_batches(kafka, topic)}
        assert used == {CODECS[codec]}, topic
    assert app.json("audit")["ok"]


def test_replication_factor_is_asked_for_and_one_above_the_brokers_is_named(app):
    app.configure("replication_factor = 3")
    app.start().refuses("replication_factor", "only 1 broker", "--replication-factor 3")
    with app.admin() as admin:
        assert not [name for name in admin.list_topics() if name.startswith(app.name)]
    app.configure("replication_factor = 1")
    app.run("publish", "-", stdin='{"id": "a", "amount": "1.005", "currency": "USD"}')
    assert len(app.read(app.topic)) == 1


def test_a_session_timeout_under_the_brokers_minimum_stops_the_worker_and_is_named(app):
    worker = app.start(env={"HALFCENT_SESSION_TIMEOUT_SECONDS": "3"})
    worker.refuses("session_timeout_seconds", "group.min.session.timeout.ms")
