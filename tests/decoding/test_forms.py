"""One transaction, written in every supported form, is one settled event."""

import base64
import json
import random
from decimal import Decimal

from halfcent.decoding.decoder import schema_reader
from tests.support import protos
from tests.support.offline import Offline, settings_of
from tests.support.protos import payment_message
from tests.support.registry import DECIMAL, connect_decimal, object_of, payment_schema
from tests.support.samples import encoded

SCALE = 6
MINOR_DECIMALS = {"USD": 2, "JPY": 0, "KWD": 3}
CONNECT_FIELD = {"field": "amount", "type": "bytes", "parameters": {"scale": str(SCALE)}}
CONNECT_SCHEMA = {"type": "struct", "fields": [CONNECT_FIELD]}


def micros(row):
    return int(Decimal(row["amount"]).scaleb(SCALE))


def unscaled(row):
    return micros(row).to_bytes(micros(row).bit_length() // 8 + 1, signed=True)


def in_base64(row):
    return base64.b64encode(unscaled(row)).decode()


def money(row):
    units = int(Decimal(row["amount"]))
    return {"units": units, "nanos": (micros(row) - units * 10**SCALE) * 1000}


def minor_units(row):
    return f"{Decimal(row['amount']).scaleb(MINOR_DECIMALS[row['currency']]):f}"


def with_number(row):
    return json.dumps(row).replace(f'"{row["amount"]}"', row["amount"])


def under(prefix, **more):
    return {name: f"{prefix}.{name}" for name in ("id", "account", "amount", "currency")} | more


def bare(write):
    return lambda row: (encoded(write(row)), [])


def having(amount, write=None):
    write = write or bare(dict)
    return lambda row: write(row | {"amount": amount(row)})


def forms(registry):
    """By name, the settings under [input], and what writes a row as a value and its headers."""
    scaled, table = {"amount_format": "scaled", "amount_scale": SCALE}, {"database": 1, "table": 1}
    enveloped = bare(lambda row: {"schema": CONNECT_SCHEMA, "payload": row})
    change = bare(lambda row: {"op": "c", "before": None, "after": row})
    found = {
        "plain": ({}, bare(dict)),
        "number": ({}, bare(lambda row: with_number(row).encode())),
        "mapped": (under("a.b"), bare(lambda row: {"a": {"b": row}})),
        "minor units": ({"amount_format": "minor_units"}, having(minor_units)),
        "scaled": (scaled, having(micros)),
        "Connect": ({}, having(in_base64, enveloped)),
        "Connect, no schema": (scaled | {"amount_format": "base64"}, having(in_base64)),
        "variable scale": (
            under("after"),
            having(lambda row: {"scale": SCALE, "value": in_base64(row)}, change),
        ),
        "units and nanos": ({}, having(money)),
        "in a string": (under("Message"), bare(lambda row: {"Message": with_number(row)})),
        "Debezium": (under("after", amount_format="decimal"), change),
        "Maxwell": (under("data"), bare(lambda row: table | {"type": "insert", "data": row})),
        "Canal": (under("data.0"), bare(lambda row: table | {"type": "INSERT", "data": [row]})),
        "structured CloudEvent": (
            under("data", id="id", account="source"),
            bare(lambda row: {"id": row["id"], "source": row["account"], "data": row}),
        ),
        "binary CloudEvent": (
            {"id_header": "ce_id", "account_header": "ce_source"},
            lambda row: (
                encoded({"amount": row["amount"], "currency": row["currency"]}),
                [("ce_id", row["id"].encode()), ("ce_source", row["account"].encode())],
            ),
        ),
    }

    def avro(amount):
        return payment_schema(amount, account="string")

    def proto(amount):
        return payment_message(amount, account="string")

    registered = {
        "Avro decimal": ({}, avro(DECIMAL | {"scale": SCALE}), lambda row: Decimal(row["amount"])),
        "Avro string": ({}, avro("string"), lambda row: row["amount"]),
        "Avro long": (scaled, avro("long"), micros),
        "Protobuf money": ({}, proto(protos.MONEY), money),
        "Protobuf int64": (scaled, proto("sint64"), micros),
        "Protobuf decimal": (
            {},
            proto(protos.CONFLUENT_DECIMAL),
            lambda row: {"value": unscaled(row), "scale": SCALE},
        ),
        "JSON Schema": ({}, object_of(amount={"type": "string"}), lambda row: row["amount"]),
        "JSON Schema, Connect": ({}, object_of(amount=connect_decimal(SCALE)), in_base64),
    }
    for name, (mapping, schema, amount) in registered.items():
        found[name] = mapping, having(amount, registry.writer(schema))
        in_header = registry.writer(schema, in_header=True)
        found[f"{name}, id in a header"] = mapping, having(amount, in_header)
    return found


def rows(chance, count):
    # "1500" is the base64 of the last, which must not be read as digits.
    counts = [0, 5000, -5000, 1_500_000_000, 2**63 - 1, -2_646_732]
    while len(counts) < count:
        size = chance.randrange(10 ** chance.randint(1, 12)) * chance.choice([1, 5000, 10**SCALE])
        counts.append(size * chance.choice([1, 1, -1]))
    for number, size in enumerate(counts):
        yield {
            "id": f"tx-{number}",
            "account": f"acct-{chance.randrange(5)}",
            "amount": f"{Decimal(size).scaleb(-SCALE).normalize():f}",
            "currency": chance.choice(list(MINOR_DECIMALS)),
        }


def by_value(event):
    """Each form has its own count of trailing zeros."""
    return event | {name: Decimal(event[name]) for name in ("amount", "drift")}


def test_a_transaction_is_the_same_settled_event_in_every_form(registry):
    written = list(rows(random.Random(1), 200))
    expected = list(map(by_value, Offline().send(*written)[0]))
    assert [event["amount"] for event in expected] == [Decimal(row["amount"]) for row in written]
    reader = schema_reader(settings_of(registry.config))
    for name, (mapping, write) in forms(registry).items():
        config = "[input]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in mapping.items())
        offline, records = Offline(config, reader), list(map(write, written))
        reader.fetch(records)
        for (value, headers), wanted in zip(records, expected, strict=True):
            events, errors = offline.send(value, headers=headers)
            assert (list(map(by_value, events)), errors) == ([wanted], []), name
