import base64
import json
import sys
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry.confluent.type.variant_pb2 import Variant
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.timestamp_pb2 import Timestamp
from google.type.date_pb2 import Date

from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.errors import UnreachableError
from halfcent.policies.edition import Edition
from halfcent.policies.rulebook import Rulebook
from tests.decoding.test_fuzz import assert_each_has_one_outcome, mutants
from tests.support import protos
from tests.support.offline import Offline, settings_of
from tests.support.protos import message_of, payment_message
from tests.support.registry import DECIMAL, connect_decimal, object_of, payment_schema
from tests.support.samples import encoded, transaction

LENIENT = "strict = false"
PAYMENT = transaction(amount=Decimal("3.5450"))
FINE, COARSE = (payment_schema(DECIMAL | {"scale": scale}) for scale in (4, 2))


def outcome(result):
    return result.get("amount") or result["code"]


def test_the_subject_picks_among_contexts_that_share_an_id(registry):
    registry.writer(COARSE, "other-value")(transaction(amount=Decimal(1)))
    value = registry.encode(FINE, PAYMENT, subject=":.eu:transactions-value")
    assert outcome(registry.settle(value)) == "3.5450"


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize(("own", "other"), [(":.eu:", ""), ("", ":.eu:")])
def test_another_naming_strategy_needs_its_subject_or_context_named(
    registry, is_strict, own, other
):
    registry.is_strict = is_strict
    value = registry.encode(FINE, PAYMENT, subject=f"{own}shop.Payment")
    assert outcome(registry.settle(value)) == "doubtful_field"
    assert outcome(registry.settle(value, config=LENIENT)) == "3.5450"
    registry.encode(COARSE, transaction(amount=Decimal(1)), subject=f"{other}other-value")
    assert "set schema_registry_subject" in registry.settle(value, config=LENIENT)["message"]
    for subject in ("shop.Payment", own or ":.:"):
        config = f'schema_registry_subject = "{subject}"'
        assert outcome(registry.settle(value, config=config)) == "3.5450"


@pytest.mark.parametrize("lists_contexts", [False, True])
def test_a_schema_of_another_subject_is_in_doubt(registry, caplog, lists_contexts):
    registry.lists_contexts = lists_contexts
    assert outcome(registry.settle(registry.encode(FINE, PAYMENT))) == "3.5450"
    assert not caplog.text
    value = registry.encode(FINE, PAYMENT, subject="x")
    letter = registry.settle(value)
    assert letter["code"] == "doubtful_field"
    assert "not known to be under the subject transactions-value" in letter["message"]
    assert outcome(registry.settle(value, config=LENIENT)) == "3.5450"
    assert letter["message"] in caplog.text


@pytest.mark.parametrize("subject", ["x", ":.:"])
@pytest.mark.parametrize(
    ("schema", "record"),
    [
        (FINE, PAYMENT),
        (object_of(), transaction(amount="3.5450")),
        (payment_message(), transaction(amount="3.5450")),
    ],
)
def test_naming_the_subject_or_its_context_ends_the_doubt(
    registry, caplog, schema, record, subject
):
    value = registry.encode(schema, record, subject="x")
    assert outcome(registry.settle(value)) == "doubtful_field"
    config = f'schema_registry_subject = "{subject}"'
    assert (outcome(registry.settle(value, config=config)), caplog.text) == ("3.5450", "")


@pytest.fixture
def apicurio(registry):
    registry.config = registry.config.replace(registry.url, f"{registry.url}/apis/ccompat/v7")
    registry.default_context = ":.:"
    return registry


def numbered(value, number):
    return b"\0" + number.to_bytes(4) + value[5:]


def test_apicurios_default_context_is_no_second_one(apicurio):
    apicurio.register(
        {"schema": json.dumps(DECIMAL | {"type": "fixed", "name": "S", "size": 1})}, "s"
    )
    references = [{"name": "S", "subject": "s", "version": 1}]
    schema = json.dumps(payment_schema("S") | {"namespace": ""})
    apicurio.register({"schema": schema, "references": references}, "shop.Payment")
    config = 'schema_registry_subject = "shop.Payment"'
    value = b"\0\0\0\0\2\2a\x7f\6USD"
    assert outcome(apicurio.settle(value, config=config)) == "0.127"
    assert outcome(apicurio.settle(value, config=LENIENT)) == "0.127"


def test_a_global_id_is_not_read_by_the_schema_with_that_content_id(apicurio):
    value = apicurio.encode(FINE, PAYMENT)
    apicurio.encode(COARSE, transaction(amount=Decimal(1)), subject="other-value")
    apicurio.global_ids["transactions-value"] = {1: 2}
    assert outcome(apicurio.settle(value)) == "3.5450"
    assert "legacy-id-mode" in apicurio.settle(numbered(value, 2), config=LENIENT)["message"]
    settings = settings_of(apicurio.config)
    reader = schema_reader(settings)
    reader.fetch([(numbered(value, 2), [])])
    old = Decoder(Rulebook(settings.rulebook.terms, edition=Edition.V0_2), reader)
    assert old.decode(numbered(value, 2), []).amount == "354.50"


def test_a_number_that_is_two_versions_of_the_subject_is_in_doubt(apicurio, caplog):
    first = apicurio.encode(FINE, PAYMENT)
    second = apicurio.encode(COARSE, transaction(amount=Decimal("1.00")))
    apicurio.global_ids["transactions-value"] = {1: 2, 2: 3}
    assert (outcome(apicurio.settle(first)), caplog.text) == ("3.5450", "")
    letter = apicurio.settle(second)
    assert letter["code"] == "doubtful_field"
    assert "by Apicurio's global id and another by its content id" in letter["message"]
    trusting = 'schema_registry_subject = ":.:"'
    assert (outcome(apicurio.settle(second, config=trusting)), caplog.text) == ("1.00", "")
    assert outcome(apicurio.settle(second, config=LENIENT)) == "1.00"
    assert letter["message"] in caplog.text


def avro_with_default(kind, default):
    schema = payment_schema([kind, "null"])
    schema["fields"][1]["default"] = default
    return schema


def json_with_default(kind, default):
    return object_of(amount={"default": default, "oneOf": [{"type": "null"}, kind]})


@pytest.mark.parametrize(
    ("schema", "default", "other"),
    [
        (avro_with_default("string", "1"), "1.000", "3.545"),
        (avro_with_default(DECIMAL, "\x03\xe8"), Decimal("1.000"), Decimal("3.545")),
        (json_with_default(connect_decimal(3), "A+g="), "A+g=", "Ddk="),
        (json_with_default({"type": "number"}, 1.0), 1, 3.545),
    ],
)
def test_a_registered_schemas_default_is_in_doubt_until_it_is_trusted(
    registry, caplog, schema, default, other
):
    def settle(amount, config=""):
        return registry.settle(registry.encode(schema, transaction(amount=amount)), config=config)

    letter = settle(default)
    assert letter["code"] == "doubtful_field"
    assert "is its schema's default" in letter["message"]
    assert settle(default, "[input]\ntrust_defaults = true")["settled_amount"] == "1.00"
    assert (settle(other)["settled_amount"], caplog.text) == ("3.55", "")
    assert settle(default, LENIENT)["settled_amount"] == "1.00"
    assert letter["message"] in caplog.text


def test_protobuf_is_fetched_by_subject_and_version_where_its_id_fails(registry):
    value = registry.encode(payment_message(metadata=message_of(note="string")), transaction())
    registry.serializes_only_by_version = True
    assert outcome(registry.settle(value)) == "3.545"


def test_a_protobuf_file_that_only_imports_another_in_public_has_its_messages(registry):
    value = registry.encode(payment_message(), transaction(), subject="inner")
    file = FileDescriptorProto(syntax="proto3", dependency=["inner.proto"], public_dependency=[0])
    body = {
        "schemaType": "PROTOBUF",
        "schema": base64.b64encode(file.SerializeToString()).decode(),
        "references": [{"name": "inner.proto", "subject": "inner", "version": 1}],
    }
    assert outcome(registry.settle(numbered(value, registry.register(body)["id"]))) == "3.545"


def test_a_reference_is_looked_up_in_its_own_context(registry):
    for subject, scale in (("sum", 1), (":.eu:sum", 3)):
        registry.register({"schema": json.dumps(connect_decimal(scale))}, subject)
    body = {
        "schemaType": "JSON",
        "schema": json.dumps(object_of(amount={"$ref": "sum.json"})),
        "references": [{"name": "sum.json", "subject": "sum", "version": 1}],
    }
    known = registry.register(body, ":.eu:transactions-value")
    guid = bytes.fromhex(known["guid"].replace("-", ""))
    for header in (b"\0" + known["id"].to_bytes(4), b"\1" + guid):
        value, headers = encoded(transaction(amount="ITQ=")), [("__value_schema_id", header)]
        assert outcome(registry.settle(value, headers)) == "8.500"


def test_json_with_an_id_in_a_header_needs_no_registry_and_a_bad_header_is_named(registry):
    value, headers = registry.writer(object_of(), in_header=True)(transaction())
    assert outcome(Offline().one(value, headers=headers)) == "3.545"
    assert "is no schema id" in registry.settle(value, [("__value_schema_id", b"7")])["message"]


@pytest.mark.parametrize(
    ("kind", "amount", "expected"),
    [
        ({"type": "string"}, "1500", "1500"),
        ({"type": "number"}, 1.005, "1.005"),
        ({"type": "number", "connect.type": "float64"}, 1.005, "invalid_amount"),
        ({"type": "string", "connect.type": "bytes"}, "1500", "invalid_amount"),
        (connect_decimal(3), 8.5, "8.5"),
        ({"oneOf": [{"type": "null"}, connect_decimal(3)]}, "1500", "-2646.732"),
        ({"oneOf": [connect_decimal(2), connect_decimal(3)]}, "1500", "invalid_amount"),
        ({"anyOf": [{"$ref": "#/properties/amount"}, connect_decimal(3)]}, "ITQ=", "8.500"),
        ({"$ref": "#/nowhere"}, "1500", "malformed_record"),
    ],
)
def test_a_json_schema_says_what_the_amount_is(registry, kind, amount, expected):
    value = registry.encode(object_of(amount=kind), transaction(amount=amount, __op="c"))
    assert outcome(registry.settle(value)) == expected


@pytest.mark.parametrize(
    ("kind", "amount", "expected"),
    [
        ("int64", 2**63 - 1, str(2**63 - 1)),
        ("int64", None, "0"),
        ("string", None, "missing_field"),
        ("double", 1.005, "invalid_amount"),
        ("float", None, "invalid_amount"),
        ("bytes", b"\xd7m\xf8", "invalid_amount"),
        (protos.DOUBLE_VALUE, {"value": 1.005}, "invalid_amount"),
        (protos.INT64_VALUE, {"value": 7}, "7"),
        (protos.MONEY, None, "missing_field"),
        (protos.MONEY, {}, "0"),
        (protos.MONEY, {"nanos": -5_000_000}, "-0.005"),
        (protos.MONEY, {"units": 1, "currency_code": "EUR"}, "invalid_amount"),
        (protos.GOOGLE_DECIMAL, {"value": "1500"}, "1500"),
        (protos.CONFLUENT_DECIMAL, {"value": b"!4", "scale": 3, "precision": 2}, "8.500"),
        (protos.CONFLUENT_DECIMAL, {"value": b"1", "scale": -(2**31)}, "amount_out_of_range"),
    ],
)
def test_a_protobuf_type_says_what_the_amount_is(registry, kind, amount, expected):
    value = registry.encode(payment_message(kind), transaction(amount=amount))
    assert outcome(registry.settle(value)) == expected


@pytest.mark.parametrize("in_header", [False, True])
def test_a_nested_message_with_an_import_keeps_its_names_and_integers(registry, in_header):
    extra = message_of(order_no="uint64", is_gift="bool", tags=["string"], more=protos.STRUCT)
    kind = payment_message(is_nested=True, account="string", policy="string", metadata=extra)
    metadata = {"order_no": 2**64 - 1, "tags": ["", "a"], "more": {"b": None, "a": ["x"]}}
    write = registry.writer(kind, in_header=in_header)
    event = registry.settle(*write(transaction(metadata=metadata)))
    assert (event["settled_amount"], event.get("account")) == ("3.55", None)
    assert event["metadata"] == metadata | {"is_gift": False}


def test_the_files_that_a_registry_has_built_in_need_no_reference(registry):
    kind = payment_message(at=Timestamp, day=Date, extra=Variant)
    assert outcome(registry.settle(registry.encode(kind, transaction()))) == "3.545"


def test_an_amount_written_as_another_type_does_not_read_as_zero(registry):
    start = registry.encode(payment_message("int64"), {})
    body = payment_message("string")(**transaction()).SerializeToString()
    assert "written as another type" in registry.settle(start + body)["message"]


def test_a_few_bytes_cannot_stand_for_millions_of_zeros(registry):
    wide = message_of(**{f"f{n}": "int32" for n in range(500)})
    value = registry.encode(payment_message(items=[wide]), transaction(items=[{}] * 20_000))
    assert "over 250,000 fields" in registry.settle(value)["message"]


def test_every_mutated_protobuf_or_json_schema_record_is_settled_or_rejected(registry):
    kind = payment_message(protos.CONFLUENT_DECIMAL, is_nested=True, metadata=protos.STRUCT)
    record = transaction("abcd", {"value": b"!4", "scale": 3}, metadata={"k": [1, "x"]})
    seeds = [
        registry.encode(kind, record),
        registry.encode(object_of(amount=connect_decimal(3)), transaction("efgh", "ITQ=")),
    ]
    reader = schema_reader(settings_of(registry.config))
    reader.fetch([(seed, []) for seed in seeds])
    assert_each_has_one_outcome(Offline(avro=reader), list(mutants(seeds, 15_000)))


def test_a_missing_extra_is_named_and_rejects_nothing_and_json_needs_none(registry, monkeypatch):
    values = {
        "avro": registry.encode(FINE, PAYMENT),
        "protobuf": registry.encode(payment_message(), transaction()),
    }
    plain = registry.encode(object_of(), transaction())
    for name in list(sys.modules):
        if name.startswith(("fastavro", "google")):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("halfcent.decoding.registry."):
            monkeypatch.delitem(sys.modules, name)
    assert outcome(registry.settle(plain)) == "3.545"
    for extra, value in values.items():
        with pytest.raises(UnreachableError, match=rf"pip install '\.\[{extra}\]'"):
            registry.settle(value)


TOKYO = 'time_zone = "Asia/Tokyo"\n[input]\ntime = "at"\ntime_format = "seconds"'
FEBRUARY_BEGINS_IN_TOKYO = 1_706_713_200


@pytest.mark.parametrize(
    ("kind", "at"),
    [
        ({"type": "long", "logicalType": "timestamp-millis"}, FEBRUARY_BEGINS_IN_TOKYO * 10**3),
        ({"type": "long", "logicalType": "timestamp-nanos"}, FEBRUARY_BEGINS_IN_TOKYO * 10**9),
        (
            ["null", {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}],
            FEBRUARY_BEGINS_IN_TOKYO * 10**6,
        ),
        ({"type": "long", "logicalType": "local-timestamp-millis"}, 19_754 * 86_400_000),
        ({"type": "int", "logicalType": "date"}, 19_754),
        ("long", FEBRUARY_BEGINS_IN_TOKYO),
    ],
)
def test_an_avro_time_is_read_in_the_unit_of_its_schema(registry, kind, at):
    for value, day in ((at, "2024-02-01"), (at - 1, "2024-01-31")):
        record = transaction(amount=Decimal("1.000"), at=value)
        event = registry.settle(registry.encode(payment_schema(at=kind), record), config=TOKYO)
        assert event["booked_on"] == day


@pytest.mark.parametrize(
    ("kind", "at", "day"),
    [
        (Timestamp, {"seconds": FEBRUARY_BEGINS_IN_TOKYO}, "2024-02-01"),
        (Timestamp, {"seconds": FEBRUARY_BEGINS_IN_TOKYO - 1, "nanos": 10**9 - 1}, "2024-01-31"),
        (Timestamp, {"seconds": 2**62}, None),
        (Date, {"year": 2024, "month": 2, "day": 1}, "2024-02-01"),
        (Date, {"year": 2024}, None),
    ],
)
def test_a_protobuf_timestamp_or_date_is_a_time(registry, kind, at, day):
    value = registry.encode(payment_message(at=kind), transaction(at=kind(**at)))
    event = registry.settle(value, config=TOKYO)
    assert event["booked_on"] == day if day else "is not a time" in event["message"]
