"""Kafka lets ten seconds' worth of a quota through at once, so each backlog is larger than that.

The scenarios mostly wait for throttles, so they run side by side, each with an app of its own.
"""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.quotas import THROTTLED, set_quotas, wait_for_quotas
from tests.support.samples import account_at, transaction
from tests.support.waiting import wait_until

SMALL_BATCHES = {"batch_size": 16_384}


def limit(app, **rates):
    with app.admin() as admin:
        set_quotas(admin, app.name, **rates)
        wait_for_quotas(admin, app.name, **rates)


def start(app):
    """On a busy machine, a short session would end and bring a rebuild that is not the quota's."""
    return app.start(env={"HALFCENT_SESSION_TIMEOUT_SECONDS": "60"})


def wait_to_say(worker, words):
    wait_until(lambda: words in worker.log, f"the worker to say {words!r}", 120, 0.2)


def payments(count, prefix="tx"):
    return [transaction(f"{prefix}-{number}") for number in range(count)]


def ids_of(records):
    return sorted(record["id"] for record in records)


def read_under_a_quota(app):
    app.create_topic(partitions=2)
    sent = payments(4000)
    app.produce([*sent, b"broken"], config=SMALL_BATCHES)
    limit(app, consumer_byte_rate=25_600)
    first = start(app)
    first.accounted_for(4001, 120)
    wait_to_say(first, "raise the quota consumer_byte_rate")
    first.stop()

    second = start(app)
    app.produce(sent[:10])
    with ThreadPoolExecutor() as pool:
        drift, replay = pool.submit(app.json, "drift"), pool.submit(app.run, "replay")
        assert drift.result()["counts"]["settled"] == 4000
        assert "Replayed 1 " in replay.result().stderr
        counts = second.accounted_for(4012, 120)["counts"]
        assert counts == {"settled": 4000, "rejected": 2, "duplicates": 10}
        assert "Traceback" not in first.log + second.log
        second.stop()

        limit(app, consumer_byte_rate=307_200)  # these read the events too, which are larger
        audit = pool.submit(app.json, "audit")
        tail = pool.submit(app.run, "tail", "--until-end")
        trace = pool.submit(app.run, "trace", "--json", "tx-3999")
    assert (audit.result()["ok"], audit.result()["checked"]) == (True, counts)
    assert ids_of(map(json.loads, tail.result().stdout.splitlines())) == ids_of(sent)
    assert json.loads(trace.result().stdout)["outcome"] == "settled"


def commit_under_a_quota(app):
    app.create_topic(partitions=12)  # each has a producer of its own, and all share the quota
    sent = payments(1500)
    app.produce(sent, config={"sticky_partitioning_linger_ms": 0})
    # More than one transaction's time allows, all at one home.
    heavy = [item | {"account": account_at(0, 12)} for item in payments(12_000, "heavy")]
    app.produce(heavy, partition=0, config={"linger_ms": 500})
    limit(app, producer_byte_rate=51_200)
    worker = start(app)
    worker.accounted_for(4500, 90)
    wait_to_say(worker, "raise the quota producer_byte_rate")
    assert "rebuilding" not in worker.log
    limit(app, producer_byte_rate=None)
    worker.accounted_for(13_500, 120)
    assert ids_of(app.settled()) == ids_of(sent + heavy)


def meet_a_quota_at_full_speed(app):
    app.create_topic(partitions=1)
    before, after = payments(30_000, "before"), payments(10_000, "after")
    app.produce(before)
    worker = start(app)
    worker.accounted_for(30_000, 120)
    limit(app, producer_byte_rate=51_200)
    app.produce(after, config={"linger_ms": 500})
    worker.accounted_for(32_500, 120)
    wait_to_say(worker, THROTTLED)
    assert "TimeoutError()" not in worker.log  # a commit that is given up names the quota
    worker.ready()
    assert worker.accounted_for(32_500)["counts"]["settled"] < 40_000  # ready within one fetch
    limit(app, producer_byte_rate=None)
    worker.accounted_for(40_000, 120)
    assert ids_of(app.settled()) == ids_of(before + after)


def lift_a_quota_that_was_far_too_low(app):
    """Kafka answers the large event with a throttle of a quarter of an hour."""
    app.create_topic(partitions=1)
    sent = [transaction("large", metadata={"note": "x" * 100_000}), transaction("next")]
    worker = start(app).ready()
    limit(app, producer_byte_rate=100)
    app.produce(sent[:1])
    worker.accounted_for(1, 120)
    wait_to_say(worker, THROTTLED)
    limit(app, producer_byte_rate=None)
    app.produce(sent[1:])
    worker.accounted_for(2, 120)
    assert ids_of(app.settled()) == ids_of(sent)


def publish_under_a_quota(app):
    limit(app, producer_byte_rate=51_200)
    sent = [item | {"metadata": {"note": "x" * 1000}} for item in payments(2200)]
    app.run("publish", "-", stdin="\n".join(map(json.dumps, sent)))
    assert ids_of(json.loads(message.value()) for message in app.read(app.topic)) == ids_of(sent)


def publish_a_file_under_a_quota(app):
    limit(app, producer_byte_rate=51_200)
    sent = [item | {"metadata": {"note": "x" * 1000}} for item in payments(1400)]
    (app.directory / "rows.jsonl").write_text("\n".join(map(json.dumps, sent)))
    app.run("publish", app.directory / "rows.jsonl")
    assert ids_of(json.loads(message.value()) for message in app.read(app.topic)) == ids_of(sent)


def replay_under_a_quota(app):
    app.configure('partitions = 1\ncompression = "gzip"')  # so that one fetch holds every letter
    worker = start(app).ready()
    broken = [b"%d" % number + b"x" * 1000 for number in range(2200)]
    app.produce(broken)
    worker.accounted_for(2200)
    worker.stop()
    app.configure()
    limit(app, producer_byte_rate=51_200)
    assert "Replayed 2200 " in app.run("replay").stderr.replace(",", "")
    assert [message.value() for message in app.read(app.topic)] == broken * 2


SCENARIOS = [
    read_under_a_quota,
    commit_under_a_quota,
    meet_a_quota_at_full_speed,
    lift_a_quota_that_was_far_too_low,
    publish_under_a_quota,
    publish_a_file_under_a_quota,
    replay_under_a_quota,
]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_nothing_is_lost_or_doubled_when_we(scenario, outcome):
    outcome.result()
