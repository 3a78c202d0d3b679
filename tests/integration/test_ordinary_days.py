"""Outages, changes of configuration and topic settings: what goes wrong with no crash."""

import time
from collections import Counter
from contextlib import closing
from itertools import count, groupby

from halfcent.clock import now_ms
from tests.support.app import App, error_of, kept_headers
from tests.support.fixtures import local_kafka
from tests.support.samples import account_at, transaction
from tests.support.waiting import wait_until

TOPIC_BYTES_MIN = 32 * 1024


def doubled(app):
    times = Counter((event["account"], event["id"]) for event in app.settled())
    return sorted(identifier for (_, identifier), seen in times.items() if seen > 1)


def test_after_an_outage_ids_are_kept_until_every_backlog_is_read_and_no_longer(app):
    app.configure("duplicate_window_seconds = 2")
    app.create_topic(partitions=2)
    accounts = [account_at(home, 2) for home in (0, 1)]
    repeats = [transaction(f"repeat-in-{n}", account=accounts[0]) for n in (0, 1)]
    published_ms = now_ms()
    app.produce(repeats, partition=0, timestamp=published_ms)
    worker = app.start()
    worker.accounted_for(2)
    settled_ms = now_ms()
    worker.stop()

    def publish_backlog(partition, size):
        # Large records, so that a fetch ends at its size and not at its count.
        made = transaction(account=accounts[partition], padding="x" * 4000)
        backlog = [made | {"id": f"backlog-{n}"} for n in range(size)]
        app.produce(backlog, partition=partition, timestamp=published_ms)
        app.produce([repeats[partition]], partition=partition, timestamp=published_ms)

    # Partition 0 gets a fresh forward while it has a backlog, and a fresh record of its own while
    # partition 1 has one.
    wait_until(lambda: now_ms() > settled_ms + 2500, "the outage to outlast the window")
    app.produce([transaction("fresh-forward", account=accounts[0])], partition=1)
    publish_backlog(0, 4000)
    app.produce([transaction("fresh", account=accounts[0])], partition=0)
    publish_backlog(1, 8000)
    worker = app.start()
    report = worker.accounted_for(12_006)
    assert doubled(app) == []
    assert report["counts"] == {"settled": 12_004, "rejected": 0, "duplicates": 2}

    ticks = count()

    def has_forgotten():
        app.produce([transaction(next(ticks), account=accounts[0])], partition=0)
        return worker.metric("remembered_ids")["0"] < 100

    wait_until(has_forgotten, "the backlog's ids to be forgotten", poll_seconds=0.3)
    app.produce(repeats[:1], partition=0)
    assert worker.accounted_for(12_007 + next(ticks))["counts"]["duplicates"] == 2
    assert worker.metric("duplicate_window_cut_short") == {"0": 0, "1": 0}
    assert app.json("audit")["ok"]


def test_an_account_keeps_one_home_while_workers_differ_on_where_accounts_are_read(app):
    app.create_topic(partitions=2)
    before, after = app.start(), app.start(env={"HALFCENT_INPUT__ACCOUNT": "merchant"})
    wait_until(
        lambda: all(w.is_ready and len(w.metric("settled_total")) == 1 for w in (before, after)),
        "each worker to have a partition",
    )
    (there,) = map(int, after.metric("settled_total"))
    here = 1 - there
    account, merchant = account_at(there, 2), account_at(here, 2, "merchant")

    # Once it has seen this settle, `before` knows that the other partition takes identities.
    app.produce([transaction("direct", account=account, merchant=account)], partition=there)
    before.accounted_for(1)
    app.produce([transaction("forwarded", account=account, merchant=merchant)], partition=here)
    before.accounted_for(2)
    for partition in (there, here):
        app.produce([transaction("both", account=merchant, merchant=merchant)], partition=partition)
    before.accounted_for(4)
    assert doubled(app) == []
    events = app.read(f"{app.topic}.settled")
    assert {(m.key().decode(), m.partition()) for m in events} == {
        (account, there),
        (merchant, here),
    }
    assert not any(map(kept_headers, events))
    assert app.json("audit")["ok"]


def test_a_full_window_is_reported_and_replay_pays_no_conflict_that_it_has_forgotten(app):
    app.configure("duplicate_window_ids = 16")
    app.create_topic(partitions=1)
    app.produce([transaction("paid", "1"), transaction("paid", "2"), transaction(currency="BTC")])
    worker = app.start()
    worker.accounted_for(3)
    assert "cut short" not in worker.log
    app.produce(map(transaction, range(40)))
    worker.accounted_for(43)

    said = app.run("replay").stderr
    assert "Replayed 1 " in said
    assert "Left 1 id_conflict" in said
    assert "--code id_conflict" in said
    assert worker.accounted_for(44)["counts"] == {"settled": 41, "rejected": 3, "duplicates": 0}

    assert worker.metric("duplicate_window_cut_short") == {"0": 1}
    assert worker.dashboard()["window_cut_short"] == [0]
    assert worker.log.count("The duplicate window of partition 0 is cut short") == 1
    assert "Raise duplicate_window_ids" in worker.log

    assert "Replayed 1 " in app.run("replay", "--code", "id_conflict").stderr
    worker.accounted_for(45)
    assert [event["amount"] for event in app.settled() if event["id"] == "paid"] == ["1", "2"]
    assert "Left" not in app.run("replay").stderr


def test_compaction_of_the_input_or_the_settled_topic_never_goes_unsaid(app):
    settled = f"{app.topic}.settled"
    app.create_topic(
        partitions=1, cleanup_policy="compact", segment_ms=1000, min_cleanable_dirty_ratio=0
    )
    # A record that is later by more than segment.ms closes the segment, and the cleaner takes it.
    for key, numbers in (("a", range(5)), ("b", range(5, 6)), ("c", range(6, 13))):
        made = [transaction(number, account=key) for number in numbers]
        app.produce(made, key=key, timestamp=now_ms() - 60_000)
    app.produce([transaction(13, account="d")], key="d")

    app.create_topic(settled, partitions=1, cleanup_policy="compact")
    app.start().refuses(f"{settled} has cleanup.policy=compact", "set it to delete")
    app.alter_topic(settled, cleanup_policy="delete")

    wait_until(lambda: len(app.read(app.topic)) == 4, "Kafka to compact", poll_seconds=0.5)
    worker = app.start()
    worker.accounted_for(4)
    assert [event["id"] for event in app.settled()] == ["4", "5", "12", "13"]
    assert f"COMPACTED TOPIC: {app.topic} has cleanup.policy=compact" in worker.log
    assert f"INPUT LOST: 10 offsets of {app.topic}/0" in worker.log
    assert worker.metric("expired_offsets_total") == {"0": 10}
    assert worker.metric("topic_compacted") == {app.topic: 1}
    assert app.json("audit")["ok"]

    app.alter_topic(app.topic, cleanup_policy="delete")
    app.alter_topic(settled, cleanup_policy="compact")
    wait_until(lambda: f"COMPACTED TOPIC: {settled} has" in worker.log, "the warning")
    assert worker.metric("topic_compacted") == {settled: 1}
    dashboard = worker.dashboard()
    assert (dashboard["expired"], len(dashboard["warnings"])) == (10, 1)
    app.produce([transaction("goes-on")])
    assert worker.accounted_for(5)["counts"]["settled"] == 5


def test_with_1200_policies_a_partition_goes_on_even_in_the_smallest_topics(app):
    names = [f"{number:064d}" for number in range(1200)]
    app.configure("".join(f"[policies.{name}]\n" for name in names))
    app.create_topic(partitions=1)

    def publish(prefix):
        app.produce(transaction(f"{prefix}{name}", policy=name) for name in names)
        app.produce(transaction(f"{prefix}{n}", policy="missing") for n in range(25))

    publish("a")
    worker = app.start()
    assert worker.accounted_for(1225)["counts"]["rejected"] == 25
    assert "rebuilding" not in worker.log

    for suffix in ("-drift-changelog", "-ids-changelog", ".in.settled", ".in.rejected"):
        app.alter_topic(app.name + suffix, max_message_bytes=TOPIC_BYTES_MIN)
    publish("b")
    app.produce([transaction("large", metadata="x" * 100_000), transaction("last")])
    report = worker.accounted_for(2452)
    assert report["counts"] == {"settled": 2401, "rejected": 51, "duplicates": 0}
    assert Counter(row["count"] for row in report["applied"]) == {2: 1200, 1: 1}
    assert error_of(app.rejected()[-1])["code"] == "too_large"
    assert doubled(app) == []
    worker.ready()
    assert app.json("audit")["ok"]


def test_a_limit_that_nothing_fits_ends_the_worker_with_its_remedy_and_no_flapping(app):
    settled = f"{app.topic}.settled"
    app.create_topic(partitions=2)
    worker = app.start().ready()
    app.alter_topic(settled, max_message_bytes=100)
    app.produce([transaction(account=account_at(0, 2))], partition=1)

    answers, deadline = [(200, "")], time.monotonic() + 60
    while worker.process.poll() is None and time.monotonic() < deadline:
        answers.append(worker.get("/readyz"))
        time.sleep(0.01)
    assert [status for status, _ in groupby(s for s, _ in answers if s)] == [200, 503]
    cause = f"a batch is over the max.message.bytes of {settled}; raise that setting"
    assert any(cause in text for _, text in answers)
    worker.refuses(f"Stopped: {cause}")
    app.start().refuses(f"{settled}: raise its max.message.bytes to {TOPIC_BYTES_MIN}")

    app.alter_topic(settled, max_message_bytes=1_048_588)
    app.start().accounted_for(1)
    assert len(app.settled()) == 1


def test_a_limit_too_small_for_kafkas_own_abort_marker_ends_the_worker_too(tmp_path):
    """This leaves the broker's transaction coordinator stuck, so the broker is not shared."""
    with local_kafka(tmp_path / "kafka") as kafka, closing(App(kafka.address, tmp_path)) as app:
        settled = f"{app.topic}.settled"
        app.create_topic(partitions=1)
        worker = app.start().ready()
        app.alter_topic(settled, max_message_bytes=10)
        app.produce([transaction()])
        worker.refuses(f"Stopped: a batch is over the max.message.bytes of {settled}", "restart")

        app.alter_topic(settled, max_message_bytes=1_048_588)
        kafka.stop()
        kafka.launch()
        app.start().accounted_for(1)
        assert len(app.settled()) == 1
