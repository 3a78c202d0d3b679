import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from halfcent.decoding.decoder import schema_reader
from halfcent.errors import UnreachableError
from tests.support.offline import Offline, settings_of
from tests.support.registry import DECIMAL, payment_schema
from tests.support.samples import transaction

PAYMENT = transaction(amount=Decimal("3.545"))


def framed(registry, schema, body, **more):
    number = registry.register({"schema": json.dumps(schema), **more})["id"]
    return b"\0" + number.to_bytes(4) + body


@pytest.mark.parametrize(
    "kind", [DECIMAL, ["null", DECIMAL], DECIMAL | {"type": "fixed", "name": "Sum", "size": 16}]
)
def test_a_decimal_keeps_every_digit(registry, kind):
    amount = "-" + "9" * 30 + ".545"
    schema = payment_schema(kind, metadata={"type": "long", "logicalType": "timestamp-millis"})
    record = transaction(amount=Decimal(amount), metadata=datetime(1970, 1, 1, 0, 0, 1, tzinfo=UTC))
    event = registry.settle(registry.encode(schema, record))
    assert (event["amount"], event["metadata"]) == (amount, 1000)


def test_a_referenced_type_is_fetched_too(registry):
    money = DECIMAL | {"type": "fixed", "name": "shop.Sum", "size": 2}
    reference = {"name": "shop.Sum", "subject": "a/b", "version": 1}
    registry.register({"schema": json.dumps(money)}, "a/b")
    value = framed(registry, payment_schema("Sum"), b"\x02a\x21\x34\x06USD", references=[reference])
    assert registry.settle(value)["amount"] == "8.500"


@pytest.mark.parametrize(("kind", "amount"), [("double", 3.545), ("bytes", b"\xd7m\xf8")])
def test_a_float_or_bare_bytes_is_no_amount(registry, kind, amount):
    value = registry.encode(payment_schema(kind), transaction(amount=amount))
    assert registry.settle(value)["code"] == "invalid_amount"


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [({"type": "array", "items": "null"}, "empty items"), (["null", "Payment"], "contains itself")],
)
def test_a_schema_that_could_take_for_ever_to_read_is_refused(registry, metadata, cause):
    value = framed(registry, payment_schema(metadata=metadata), b"\x02a\x02\x01\x06USD\xfe" * 9)
    assert cause in registry.settle(value)["message"]


def test_a_record_that_grows_past_the_limit_as_json_is_rejected(registry):
    item = {"type": "record", "name": "Item", "fields": [{"name": "n" * 200, "type": "boolean"}]}
    schema = payment_schema(metadata={"type": "array", "items": item})
    value = registry.encode(schema, PAYMENT | {"metadata": [{"n" * 200: True}] * 2000})
    assert registry.settle(value)["code"] == "too_large"


def test_damaged_data_and_unknown_schemas_are_rejected(registry):
    value = registry.encode(payment_schema(), PAYMENT)
    assert "does not fit" in registry.settle(value[:-2])["message"]
    assert "more bytes" in registry.settle(value + b"x")["message"]
    assert "not in the registry" in registry.settle(b"\0\0\0\0\x63" + value[5:])["message"]


def test_without_a_registry_the_rejection_names_the_setting(registry):
    message = Offline().one(registry.encode(payment_schema(), PAYMENT))["message"]
    assert "looks like Avro" in message
    assert "schema_registry_url" in message


def test_a_wrong_registry_password_is_no_reason_to_reject(registry):
    reader = schema_reader(settings_of(registry.config.replace("hush", "wrong")))
    with pytest.raises(UnreachableError, match="check schema_registry_username"):
        reader.fetch([(b"\0\0\0\0\1", [])])


def record_of(name, **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def test_a_float_in_an_array_is_no_amount(registry):
    schema = payment_schema(lines={"type": "array", "items": record_of("Line", amount="double")})
    value = registry.encode(schema, PAYMENT | {"lines": [{"amount": 1.005}]})
    error = registry.settle(value, config='[input]\namount = "lines.0.amount"')
    assert (error["code"], "binary float" in error["message"]) == ("invalid_amount", True)


def test_a_string_in_a_change_event_is_text_though_it_could_be_base64(registry):
    schema = record_of("Envelope", op="string", after=["null", payment_schema("string")])
    value = registry.encode(schema, {"op": "c", "after": transaction(amount="1500")})
    config = '[input]\nid = "after.id"\namount = "after.amount"\ncurrency = "after.currency"'
    assert registry.settle(value, config=config)["settled_amount"] == "1500.00"


def test_empty_records_that_double_at_each_level_are_refused(registry):
    kind = record_of("E0")
    for level in range(40):
        kind = record_of(f"E{level + 1}", a=kind, b=f"E{level}")
    value = framed(registry, payment_schema(metadata=kind), b"\x02a\x02\x01\x06USD")
    assert "empty types" in registry.settle(value)["message"]
