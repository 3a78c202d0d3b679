"""Framed records that are read by the column come out as they do one by one."""

import json
import random
import re
from decimal import Decimal

import pytest

from halfcent.decoding.columns import framed as framed_batch
from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.registry.formats import exact_decimal
from halfcent.money.amounts import AmountRangeError, parse_amount, plain
from halfcent.records.envelope import UNMAPPED_HEADER, survey_headers
from halfcent.records.rejection import Rejection
from tests.decoding.test_avro import record_of
from tests.decoding.test_fuzz import comparable, mutants
from tests.support.connect import OLD_KEY
from tests.support.offline import NOON_MS, settings_of
from tests.support.protos import CONFLUENT_DECIMAL, message_of
from tests.support.registry import DECIMAL, connect_decimal, object_of
from tests.support.samples import encoded, transaction

MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
TEXT = {"type": "string"}
IN_ROW = "".join(f'{name} = "after.{name}"\n' for name in ("id", "account", "amount", "currency"))
LINES = {"type": "array", "items": record_of("Line", amount="double")}

# For each field: its types in a format, each with the values that it may have.
AVRO_FIELDS = {
    "id": [("string", ["a", "é", "1234"]), ("long", [7]), (DECIMAL, [Decimal(7)])],
    "account": [(["null", "string", "bytes"], [None, "x", b"\1"])],
    "amount": [
        (DECIMAL, [Decimal("3.545"), Decimal("-0.001"), Decimal(0)]),
        (["null", DECIMAL], [None, Decimal("1500")]),
        (["string", "null"], ["3.545", "1234", "ITQ="]),
        (["long", "double", "bytes"], [354, 3.545, b"\xd7m\xf8"]),
    ],
    "currency": [("string", ["USD", "jpy", ""])],
    "paid": [(["null", "double", "string", DECIMAL], [None, 3.5, "3.50", Decimal(3)])],
    "at": [(MILLIS, [NOON_MS]), ("long", [1_800_000_000]), ("string", ["2027-01-15", "x"])],
    "policy": [(["null", "string"], [None, None, None, "to_even", "invoice"])],
    "lines": [(["null", LINES], [None, None, None, [{"amount": 1.005}]])],
    "metadata": [({"type": "map", "values": MILLIS}, [{}, {"k": 1}])],
}
JSON_FIELDS = {
    "id": [(TEXT, ["a", "AQ=="]), (connect_decimal(0), ["AQ==", 1])],
    "account": [(TEXT, [None, "x"]), (TEXT, ["x"]), ({"$ref": "nowhere"}, ["x"])],
    "amount": [
        (TEXT, ["3.545", "1234"]),
        ({}, ["3.545", 3.545, "1234"]),
        (connect_decimal(3), ["1234", 3.545]),
        ({"type": "number", "connect.type": "float64"}, [3.545]),
    ],
    "currency": [(TEXT, ["USD"])],
    "paid": [(TEXT, [None, "3.50"]), (connect_decimal(2), ["1234"])],
    "at": [({}, ["2027-01-15", 1_800_000_000])],
}
PROTOBUF_FIELDS = {
    "id": [("string", ["a", ""]), ("int64", [0, 7])],
    "amount": [
        ("string", ["3.545", "1234"]),
        ("int64", [0, 354]),
        ("double", [3.545]),
        (CONFLUENT_DECIMAL, [{"value": b"\x21\x34", "scale": 3}]),
    ],
    "currency": [("string", ["USD", ""])],
    "refund_of": [("string", ["", "", "b"]), ("int64", [0])],
    "at": [("int64", [1_800_000_000])],
}
MAPPINGS = [
    "",
    'charged = "paid"\ntime = "at"\ntime_format = "seconds"',
    'amount_format = "base64"\namount_scale = 2',
    'amount_format = "minor_units"\nonly = { currency = "USD" }',
    IN_ROW + 'time = "after.at"\nonly = { op = ["c", "u"] }',
]


def avro_schema(types):
    schema = record_of("Row", **types)
    if types["amount"] == ["string", "null"] and types["id"] == "long":
        schema["fields"][2]["default"] = "3.545"
    return schema


def samples(registry, chance, count):
    """Give values and their headers: a few records for each of so many schemas."""
    for number in range(count):
        fields = (AVRO_FIELDS, JSON_FIELDS, AVRO_FIELDS, PROTOBUF_FIELDS)[number % 4]
        chosen = {name: chance.choice(options) for name, options in fields.items()}
        types = {name: kind for name, (kind, _) in chosen.items()}
        rows = [{name: chance.choice(c[1]) for name, c in chosen.items()} for _ in range(12)]
        if fields is JSON_FIELDS:
            schema = {"schema": json.dumps(object_of(**types)), "schemaType": "JSON"}
            frame = b"\0" + registry.register(schema)["id"].to_bytes(4)
            yield from ((frame + encoded(row), []) for row in rows)
            continue
        schema = avro_schema(types) if fields is AVRO_FIELDS else message_of(**types)
        if number % 8 == 2:
            schema = record_of("Envelope", before=["null", schema], after=["null", "Row"], op=TEXT)
            rows = [{"before": None, "after": r, "op": chance.choice("cccudr")} for r in rows]
        subject = "other-value" if number % 11 == 0 else "transactions-value"
        yield from map(registry.writer(schema, subject, in_header=number % 3 == 0), rows)


def batches_of(records, chance, count):
    damaged = mutants([value for value, _ in records], 2 * count)
    for _ in range(count):
        batch = [*chance.sample(records, 12), (encoded(transaction()), [])]
        batch += [(next(damaged), chance.choice(records)[1]) for _ in range(2)]
        chance.shuffle(batch)
        more = [[]] * 20 + [[UNMAPPED_HEADER], [OLD_KEY]]
        yield [(value, headers + chance.choice(more)) for value, headers in batch]


def complaint(rejection):
    """fastavro's errors may name their stream by its address."""
    return re.sub(" at 0x[0-9a-f]+", "", f"{rejection.code}: {rejection}")


def decode_all(decoder, batch):
    values, headers = zip(*batch, strict=True)
    results, others = decoder.decode_all(values, headers, survey_headers(headers)[0])
    for position, rejection in others.items():
        results[position] = rejection and complaint(rejection)
    return results


def decode_each(decoder, batch):
    for value, headers in batch:
        try:
            yield decoder.decode(value, headers)
        except Rejection as rejection:
            yield complaint(rejection)


def decoder_for(registry, records, mapping, strict=""):
    schemas = schema_reader(settings_of(registry.config))
    schemas.fetch(records)
    return Decoder(settings_of(f"{strict}\n[input]\n{mapping}").rulebook, schemas)


@pytest.mark.parametrize("strict", ["", "strict = false"])
def test_a_batch_is_read_as_each_of_its_records_is_alone(registry, strict):
    chance = random.Random(6)
    records, doubted = list(samples(registry, chance, 48)), 0
    for mapping in MAPPINGS:
        decoder, read = decoder_for(registry, records, mapping, strict), []
        for batch in batches_of(records, chance, 100):
            together, alone = decode_all(decoder, batch), decode_each(decoder, batch)
            assert [*map(comparable, together)] == [*map(comparable, alone)], (mapping, batch)
            read += [result for result in together if not isinstance(result, str | None)]
        assert len(read) > 30, mapping
        doubted += sum(bool(result.warnings if strict else result.refusal) for result in read)
    assert doubted > 30


ROW = record_of(
    "Row", id="long", account=["null", "string"], amount=["null", DECIMAL], currency=TEXT, at=MILLIS
)
PAYMENT = transaction(7, Decimal("3.545"), account=None, at=NOON_MS)


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize(
    ("schema", "record", "mapping"),
    [
        (ROW, PAYMENT, 'time = "at"'),
        (record_of("Change", after=["null", ROW], op=TEXT), {"after": PAYMENT, "op": "c"}, IN_ROW),
        (object_of(amount=TEXT), transaction(amount="3.545"), ""),
        (
            message_of(id="string", amount="string", currency="string"),
            transaction(amount="3.545"),
            "",
        ),
    ],
)
def test_an_ordinary_record_goes_by_the_column_beside_a_damaged_one(
    registry, monkeypatch, schema, record, mapping, in_header
):
    good = value, headers = registry.writer(schema, in_header=in_header)(record)
    decoder = decoder_for(registry, [good], mapping)
    monkeypatch.delattr(MappedReader, "read")
    first, damaged, last = decode_all(decoder, [good, (value[:-1], headers), good])
    assert (first.amount, last.amount) == ("3.545", "3.545")
    assert "record: it" in damaged


def test_records_past_the_json_that_a_batch_may_hold_are_still_read(registry, monkeypatch):
    monkeypatch.setattr(framed_batch, "_JSON_BYTES_MAX", 100)
    records = [registry.writer(ROW, in_header=flag)(PAYMENT) for flag in (False, True)] * 3
    results = decode_all(decoder_for(registry, records, ""), records)
    assert [result.amount for result in results] == ["3.545"] * 6


def test_a_decimal_is_written_as_any_amount_is():
    for number in (0, 1, -1, 3500, 10**30 - 1, 10**30, -(10**30), 2**127 - 1):
        for scale in (-31, -1, 0, 3, 7, 40, 41):
            try:
                expected = plain(parse_amount(f"{number}E{-scale}"))
            except AmountRangeError:
                expected = f"{number}E{-scale}"
            assert (
                bytes(exact_decimal(number.to_bytes(16, signed=True), scale)).decode() == expected
            )


def test_bad_utf8_in_a_field_that_only_tests_is_rejected(registry):
    good = value, _ = registry.writer(object_of(amount=TEXT))(transaction(currency="USD"))
    bad = value.replace(b"USD", b"\xff")
    decoder = decoder_for(registry, [good], 'only = { currency = "USD" }')
    framed, bare, last = decode_all(decoder, [(bad, []), (bad[5:], []), good])
    assert ("not UTF-8" in framed, "not UTF-8" in bare, last.currency) == (True, True, "USD")
