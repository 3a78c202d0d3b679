import json
import subprocess
from decimal import Decimal

from tests.support.app import error_of
from tests.support.connect import OLD_KEY, debezium, decimal, enveloped, paths_under
from tests.support.registry import payment_schema
from tests.support.samples import encoded, transaction
from tests.support.waiting import wait_until


def test_aborted_records_never_settle_and_every_codec_is_read(app):
    app.create_topic(partitions=1)
    producer = app.producer(transactional_id=f"{app.name}-upstream")
    producer.init_transactions(30)
    for name in ("aborted-1", "committed-1", "aborted-2", "committed-2", "aborted-3"):
        producer.begin_transaction()
        producer.produce(app.topic, encoded(transaction(name)))
        producer.flush(30)
        (producer.abort_transaction if "aborted" in name else producer.commit_transaction)(30)
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        app.produce([transaction(codec, metadata="x" * 999)], config={"compression_type": codec})
    app.start().accounted_for(6)
    assert [event["id"] for event in app.settled()] == ["committed-1", "committed-2", *codecs]
    assert app.json("audit")["ok"]


def test_a_record_that_inflates_past_the_dead_letter_limit_is_cut_and_marked(app):
    for suffix in (".settled", ".rejected"):
        app.create_topic(app.topic + suffix, partitions=2, max_message_bytes=50_000)
    worker = app.start().ready()
    values = [b"x" * 5_000_000, transaction(metadata="x" * 60_000), *map(transaction, range(3000))]
    config = {"compression_type": "zstd", "message_max_bytes": 10_000_000}
    app.produce(values, config=config, partition=3)
    assert worker.accounted_for(3002)["counts"]["settled"] == 3000
    errors = list(map(error_of, app.rejected()))
    assert [(error["code"], error["truncated"]) for error in errors] == [("too_large", "true")] * 2
    assert "cut short" in app.run("replay").stderr
    assert app.json("audit")["ok"]


def test_kcat_publishes_and_consumes_and_a_header_name_that_is_no_text_stops_nothing(app, kcat):
    worker = app.start().ready()
    client = [kcat, "-b", app.broker, "-t"]
    subprocess.run([*client, app.topic, "-P"], input=encoded(transaction("plain")), check=True)
    odd = encoded(transaction("odd"))
    subprocess.run([*client, app.topic, "-P", "-H", b"\xff=1"], input=odd, check=True)
    worker.accounted_for(2)
    lines = subprocess.check_output(
        [*client, f"{app.topic}.settled", "-C", "-e", "-q"]
    ).splitlines()
    assert sorted(json.loads(line)["id"] for line in lines) == ["odd", "plain"]


def test_debeziums_rows_keep_their_ids_and_their_audit_across_an_upgrade(app, release_0_2):
    def row(identifier, kind, amount=1.005):
        after = {"id": identifier, "amount": amount, "currency": "USD"}
        return enveloped(debezium(after), id=decimal(0), amount=kind)

    exact, double = decimal(3) | {"optional": True, "default": 1}, {"type": "double"}
    app.configure(paths_under("after"))
    old = app.start(env=release_0_2).ready()
    app.produce([row("AQ==", exact, 1), row("Ag==", double)], partition=0)
    app.produce([row("Aw==", exact)], headers=[OLD_KEY], partition=0)
    assert old.accounted_for(3)["counts"]["settled"] == 3
    old.stop()

    worker = app.start().ready()
    for partition in range(4):  # also those that had no record before
        app.produce([row("AQ==", exact, 1)], partition=partition)
    app.produce([row("BA==", double), row("BQ==", exact), row("Bw==", exact, 1)])
    app.produce([row("Bg==", exact)], headers=[OLD_KEY])
    assert worker.accounted_for(11)["counts"] == {"settled": 4, "rejected": 3, "duplicates": 4}
    assert sorted(event["id"] for event in app.settled()) == ["AQ==", "Ag==", "Aw==", "BQ=="]
    codes = sorted(error_of(message)["code"] for message in app.rejected())
    assert codes == ["changed_row", "doubtful_field", "invalid_amount"]
    doctor = app.run("doctor").stdout
    assert "is its schema's default" in doctor
    assert "BQ==" in doctor
    assert app.json("audit")["ok"]


def test_the_worker_waits_for_an_unreachable_registry_and_rejects_nothing(app, registry):
    app.configure(registry.config)
    value = registry.encode(
        payment_schema(), transaction(amount=Decimal("3.545")), subject=f"{app.topic}-value"
    )
    registry.is_down = True
    worker = app.start().ready()
    app.produce([value])
    wait_until(lambda: "Schema Registry" in worker.get("/readyz")[1], "the worker to wait")
    registry.is_down = False
    assert worker.accounted_for(1)["counts"] == {"settled": 1, "rejected": 0, "duplicates": 0}
    assert app.settled()[0]["settled_amount"] == "3.55"
    assert app.json("audit")["ok"]
    assert "hush" not in worker.log
