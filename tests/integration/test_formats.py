import json
from decimal import Decimal

from tests.support import protos
from tests.support.app import error_of
from tests.support.protos import message_of, payment_message
from tests.support.registry import connect_decimal, object_of, payment_schema
from tests.support.samples import transaction

CONFIG = """
cloudevents_source = "urn:example:halfcent"
[input]
id = "after.id"
account = "after.account"
amount = "after.amount"
currency = "after.currency"
only = { kind = "sale" }
"""


def change(identifier, amount, op="c", kind="sale"):
    return {"op": op, "kind": kind, "after": transaction(identifier, amount, account=identifier)}


def test_change_events_in_every_format_are_settled_skipped_or_held_back(app, registry):
    app.configure(registry.config + CONFIG)
    types = {"op": "string", "kind": "string", "after": payment_schema(account="string")}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    avro = {"type": "record", "name": "Envelope", "fields": fields}
    row = payment_message(protos.MONEY, account="string")
    formats = {
        "avro": (avro, Decimal("3.545")),
        "proto": (
            message_of(op="string", kind="string", after=row),
            {"units": 3, "nanos": 545_000_000},
        ),
        "json": (object_of(after=object_of(amount=connect_decimal(3))), "Ddk="),
    }
    worker = app.start().ready()
    producer = app.producer()
    for name, (schema, amount) in formats.items():
        for in_header in (False, True):
            write = registry.writer(schema, f"{app.topic}-value", in_header)
            for record in (
                change(f"{name}-{in_header}", amount),
                change(f"skipped-{name}-{in_header}", amount, kind="test"),
                change(f"old-{name}-{in_header}", amount, op="u"),
            ):
                value, headers = write(record)
                producer.produce(app.topic, value, headers=headers)
    assert producer.flush(30) == 0

    counts = {"settled": 6, "rejected": 6, "duplicates": 0, "skipped": 6}
    assert worker.accounted_for(18)["counts"] == counts
    assert worker.dashboard()["counts"]["skipped"] == 6
    lines = worker.get("/metrics")[1].splitlines()
    assert sum(float(n.split()[-1]) for n in lines if n.startswith("halfcent_skipped_total")) == 6
    assert [error_of(message)["code"] for message in app.rejected()] == ["changed_row"] * 6
    for message in app.read(f"{app.topic}.settled"):
        event, headers = json.loads(message.value()), dict(message.headers())
        assert (event["amount"], event["settled_amount"]) == ("3.545", "3.55")
        assert headers["ce_id"].decode() == event["source"]
        assert headers["ce_source"] == b"urn:example:halfcent"
        assert "__value_schema_id" not in headers
    audit = app.json("audit", "--processes=2")
    assert (audit["ok"], audit["checked"]["skipped"]) == (True, 6)
    assert '"skipped"' in app.run("trace", "skipped-proto-True", "--json").stdout
