import json
import sys
from contextlib import closing
from pathlib import Path

import jsonschema
import yaml
from kafka import KafkaProducer, TopicPartition

from halfcent.records.rejection import Code
from halfcent.records.transaction import home_partition
from tests.support import reference
from tests.support.app import ROOT, error_of
from tests.support.samples import BAD_RECORDS, encoded, half_cent_series, totals, transaction
from tests.support.waiting import wait_until

SERIES_TOTALS = {"half_away_from_zero": "49995500.00", "half_even": "49995400.00"}


def validator(name):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_half_cent_series_settles_once_and_its_totals_survive_a_restart(app):
    worker = app.start().ready()
    with closing(KafkaProducer(bootstrap_servers=app.broker, linger_ms=20)) as producer:
        for item in half_cent_series():
            producer.send(app.topic, encoded(item))
    before = worker.accounted_for(10_000)
    assert totals(before) == SERIES_TOTALS
    worker.stop()
    assert app.json("drift") == before

    # With the group's offsets gone, as when they expire, the tables still know the place.
    with app.admin() as admin:
        assert set(admin.delete_groups([app.name]).values()) == {"OK"}
    worker = app.start().ready()
    assert worker.report() == before
    app.produce([half_cent_series()[7], transaction("s8", "0")])
    counts = worker.accounted_for(10_002)["counts"]
    assert counts == {"settled": 10_000, "rejected": 1, "duplicates": 1}
    assert sorted(event["id"] for event in app.settled()) == sorted(f"s{n}" for n in range(10_000))


def test_reference_figures_and_carry_hold_through_kafka_and_events_fit_their_schemas(app):
    app.configure(reference.CONFIG)
    app.create_topic(partitions=3)
    app.produce(reference.RECORDS, partition=1)
    app.produce(half_cent_series(account="one", policy="carry_forward"), partition=2)
    report = app.start().accounted_for(10_000 + len(reference.RECORDS))
    assert totals(report, "applied")["carry_forward"] == "49995450.00"
    events = [event for event in app.settled() if event["account"] == "a"]
    assert [event["settled_amount"] for event in events] == reference.SETTLED
    for record, event in zip(reference.RECORDS, events, strict=True):
        validator("transaction").validate(json.loads(record))
        validator("settled").validate(event)
    assert app.json("audit")["ok"]


def test_every_bad_record_reaches_the_rejected_topic_whole_and_the_rest_settle(app):
    worker = app.start().ready()
    headers = [("traceparent", b"00-ab-cd-01"), ("empty", None)]
    values = [value for value, _ in BAD_RECORDS]
    app.produce([*values, transaction("after")], key=b"\xffkey", headers=headers, partition=0)
    worker.accounted_for(len(values) + 1)

    api = yaml.safe_load((ROOT / "schemas" / "asyncapi.yaml").read_text())
    header_schema = api["components"]["messages"]["rejected"]["headers"]
    of_records = [code for code in Code if code is not Code.NEEDS_STATE]
    assert header_schema["properties"]["halfcent.error.code"]["enum"] == of_records
    letters = sorted(app.rejected(), key=lambda letter: int(error_of(letter)["offset"]))
    for offset, (letter, (value, code)) in enumerate(zip(letters, BAD_RECORDS, strict=True)):
        assert (letter.key(), letter.value(), letter.headers()[:2]) == (
            b"\xffkey",
            encoded(value),
            headers,
        )
        error = error_of(letter)
        assert (error["code"], error["topic"], error["partition"]) == (code, app.topic, "0")
        assert error["offset"] == str(offset)
        jsonschema.validate({f"halfcent.error.{k}": v for k, v in error.items()}, header_schema)
    assert [event["id"] for event in app.settled()] == ["after"]
    lines = app.run("tail", "--rejected", "--until-end").stdout.splitlines()
    assert sorted(json.loads(line)["code"] for line in lines) == sorted(c for _, c in BAD_RECORDS)
    assert app.json("audit")["checked"]["rejected"] == len(values)


def test_a_record_is_forwarded_home_with_its_source_and_headers_unless_it_is_there(app):
    worker = app.start().ready()
    headers, named = [("traceparent", b"00-ab-cd-01")], ("halfcent.app", app.name.encode())
    for partition in range(4):
        sent = [transaction(partition, account="acct-9"), transaction("same", account="acct-9")]
        app.produce(sent, key=b"other", headers=headers, partition=partition)
    assert worker.accounted_for(8)["counts"]["duplicates"] == 3
    messages = app.read(f"{app.topic}.settled")
    assert len({message.partition() for message in messages}) == 1
    assert all((m.key(), m.headers()) == (b"acct-9", [*headers, named]) for m in messages)
    sources = {event["id"]: event["source"] for event in app.settled()}
    assert all(sources[str(n)] == f"{app.topic}/{n}/0" for n in range(4))
    assert len(app.read(f"{app.name}-forward")) == 6

    def group_offsets():
        with app.admin() as admin:
            offsets = admin.list_group_offsets(app.name)[app.name]
        return [offsets[TopicPartition(app.topic, n)].offset for n in range(4)]

    wait_until(lambda: group_offsets() == [2] * 4, "the group's offsets")


def test_publish_checks_first_and_a_file_published_twice_settles_once(app):
    app.configure("[input]\namount = 'elsewhere'")
    worker = app.start()
    Path("in.csv").write_text("Ref;Sum\na;3,545\nb;oops\nc;(1.000,5)\na;2\n")
    publish = ["publish", "in.csv", "--map", "id=Ref", "--map", "amount=Sum", "--currency", "EUR"]
    listed = app.run(*publish, status=1).stderr
    assert "line 3: amount: 'oops'" in listed
    assert "line 5: id: 'a' was already used" in listed
    assert app.read(app.topic) == []
    app.run(*publish, "--skip-invalid")
    said = app.run(*publish, "--only", "Ref=c", "--only", "Ref=a", "--skip-invalid").stderr
    assert said.count("Read as CSV") == 1
    assert f"Published 2 to {app.topic}, skipped 1, and left out 1 bad row" in said
    line = '{"id": "d", "elsewhere": 1.005, "currency": "EUR"}'
    assert "line 1" in app.run("publish", "-", stdin=f'{{"id": 1}}\n{line}', status=1).stderr
    assert worker.accounted_for(5)["counts"] == {"settled": 3, "rejected": 0, "duplicates": 2}
    assert app.read(f"{app.name}-forward") == []
    lines = app.run("tail", "--from-beginning", "--until-end").stdout.splitlines()
    amounts = sorted(json.loads(line)["settled_amount"] for line in lines)
    assert amounts == ["-1000.50", "1.01", "3.55"]
    assert "-995.94" in app.run("drift").stdout
    assert "not other" in app.run("drift", "--topic", "other", status=1).stderr


def test_fausts_own_command_runs_the_worker(app):
    worker = app.start([sys.executable, "-m", "faust", "-A", "halfcent.app", "worker"]).ready()
    app.produce([transaction()])
    assert totals(worker.accounted_for(1), "applied") == {"half_away_from_zero": "3.55"}
    worker.stop()
    assert not list(app.directory.glob("*-data"))


def test_forwards_are_settled_beside_a_backlog_and_not_after_it(app):
    app.create_topic(partitions=2)
    # acct-9 is at home in one partition. Each record of the other is forwarded there.
    home = home_partition(b"acct-9", 2)
    app.produce((transaction(n, account="acct-9") for n in range(90_000)), partition=home)
    app.produce([transaction("astray", account="acct-9")], partition=1 - home)
    app.start().accounted_for(90_001)
    assert [event["id"] for event in app.settled()].index("astray") < 80_000


def test_a_worker_warns_of_a_rule_whose_path_its_events_do_not_have(app):
    app.configure('[[rules]]\nwhen = {"metadata.shop.country" = "CH"}\npolicy = "cash"')
    app.create_topic(partitions=1)
    app.produce([transaction(1, "12.37", metadata={"country": "CH"})])
    worker = app.start()
    worker.accounted_for(1)
    assert "has 'metadata.shop.country'; did you mean 'metadata.country'?" in worker.log
