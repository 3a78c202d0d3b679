"""A settled topic that changes from JSON to Avro."""

import json
from decimal import Decimal

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.samples import transaction
from tests.support.waiting import wait_until

INVOICE = {"policy": "invoice", "lines": [{"amount": "10.005", "tax_rate": "19"}]}


def sent(prefix):
    shared = {"account": "a", "at": "2026-11-30T12:00:00Z", "metadata": {"shop": "Müller"}}
    return [
        transaction(f"{prefix}-payment", **shared),
        transaction(f"{prefix}-invoice", None, **INVOICE, **shared),
    ]


def deserialised(app, client_config):
    """Give the Avro events, as confluent-kafka's own deserialiser reads them."""
    topic = f"{app.topic}.settled"
    read = AvroDeserializer(
        SchemaRegistryClient(client_config), conf={"subject.name.strategy.type": "TOPIC"}
    )
    context = SerializationContext(topic, MessageField.VALUE)
    return [read(own.value(), context) for own in app.read(topic) if own.value()[0] == 0]


def check_commands_read_both_formats(app, registry_config, before_start=lambda: None, wait=None):
    """Settle two events as JSON, and two like them as Avro. `wait` is given the second worker."""
    config = f'archive_url = "sqlite:///{app.directory / "archive.db"}"\n[input]\ntime = "at"'
    app.configure(config)
    app.create_topic(partitions=2)
    app.produce(sent("json"), key="a")
    (worker := app.start()).accounted_for(2)
    worker.stop()
    app.configure(f'output_format = "avro"\n{registry_config}\n{config}')
    app.produce([*sent("avro"), transaction("vast", "1e29")], key="a")
    before_start()
    worker = app.start()
    if wait:
        wait(worker)
    assert worker.accounted_for(5)["counts"]["rejected"] == 1

    printed = list(map(json.loads, app.run("tail", "--until-end").stdout.splitlines()))
    alike = [{n: v for n, v in e.items() if n not in ("id", "source")} for e in printed]
    assert alike[:2] == alike[2:]
    assert app.json("trace", "avro-invoice")["records"][0]["event"] == printed[3]
    for name in ("json-payment", "avro-payment"):
        app.run("void", name)
    assert "would void 'avro-payment'" in app.run("doctor").stdout
    worker.stop()
    app.configure(config)  # the commands need no registry
    assert app.json("audit")["checked"]["settled"] == 6
    app.run("archive", "--until-end")
    (row,) = app.json("report", "--period", "2026-11", "--by", "metadata.shop")["by"]
    assert (row["value"], row["count"], row["settled_total"]) == ("Müller", 6, "23.82")
    assert app.json("audit", "--period", "2026-11")["ok"]


def test_a_worker_waits_for_the_registry_and_every_command_reads_both_formats(app, registry):
    def wait(worker):
        wait_until(lambda: "waiting to register" in worker.get("/readyz")[1], "the worker to wait")
        assert len(app.read(f"{app.topic}.settled")) == 2
        assert "waiting to register" in worker.log
        registry.is_down = False

    def take_down():
        registry.is_down = True

    check_commands_read_both_formats(app, registry.config, take_down, wait)
    assert [schema["subject"] for schema in registry.schemas] == [f"{app.topic}.settled-value"]
    events = deserialised(app, {"url": registry.url, "basic.auth.user.info": "reader:hush"})
    assert [e["settled_amount"] for e in events[:2]] == [Decimal("3.55"), Decimal("11.91")]
