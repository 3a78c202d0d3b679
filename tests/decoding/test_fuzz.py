"""Seeded mutations of good records. A runaway would trip the suite's timeout."""

import random
from decimal import Decimal

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.setup import avro_reader
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from tests.support.offline import Offline, settings_of
from tests.support.registry import payment_schema
from tests.support.samples import encoded, transaction

SEEDS = [
    encoded(transaction(account="a", policy="to_even", metadata=[])),
    encoded(transaction(amount="-0.01")),
    encoded(
        transaction(7, 3.545, "usd", account="é", policy="cash", metadata={"a": [1, {"b": 2}]})
    ),
    encoded(transaction(amount="-1e2", account=5, policy="carry_forward", metadata={"a": "x"})),
    encoded(transaction(amount={"scale": 3, "value": "ITQ="}, currency="DEM", policy="eu_euro")),
    b'{"schema":{"fields":[{"field":"amount","type":"bytes","parameters":{"scale":"3"}}]},'
    b'"payload":{"id":"a","amount":"ITQ=","currency":"EUR","op":"c","after":{}}}',
]
PIECES = [
    *(bytes([byte]) for byte in b'{}[]",:\\-+.eE09 \n\0\xff\xc3'),
    *(
        b"null",
        b"true",
        b"{}",
        b"[]",
        b'""',
        b"1e999999999",
        b"-0",
        b"-0.0",
        b"\\ud800",
        b"\\u0000",
    ),
    *(b"9" * 5000, b"[" * 2000, b"[" * 990 + b"]" * 990, b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f"),
]
RULES = 'rules = [{ when = { "metadata.a.1.b" = 2 }, policy = "exact" }]\n'


def mutants(seeds, count):
    chance = random.Random(3)
    for _ in range(count):
        value = chance.choice(seeds)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(value) + 1)
            end = start + chance.choice([0, 0, 1, 1, 5])
            if chance.random() < 0.4 and (colon := value.find(b":", start)) > 0:
                start, end = colon + 1, max(value.find(b",", colon), colon + 1)  # a whole value
            value = value[:start] + chance.choice([b"", *PIECES]) + value[end:]
        yield value


def assert_each_has_one_outcome(offline, values):
    events, errors = offline.send(*values)
    assert len(events) + len(errors) + offline.report["counts"]["duplicates"] == len(values)
    assert len(events) > 20
    assert max(len(error["message"]) for error in errors) < 1000


@pytest.mark.parametrize("config", ["", RULES, "[input]\namount_format = 'minor_units'"])
def test_every_mutated_json_record_is_settled_or_rejected(config, monkeypatch):
    monkeypatch.setattr("json.loads", bytes)  # the standard parser gives up on the longest numbers
    assert_each_has_one_outcome(Offline(config), list(mutants(SEEDS, 15_000)))


def test_every_mutated_avro_record_is_settled_or_rejected(registry):
    schema = payment_schema(metadata={"type": "map", "values": {"type": "array", "items": "long"}})
    seed = registry.encode(schema, transaction("abcd", Decimal("3.545"), metadata={"k": [1, 2]}))
    reader = avro_reader(settings_of(registry.config))
    reader.fetch(reader.unknown_ids([seed]))
    assert_each_has_one_outcome(Offline(avro=reader), list(mutants([seed], 15_000)))


def test_the_quick_paths_never_disagree_with_the_thorough_one():
    decoder = Decoder(settings_of('default_currency = "EUR"').rulebook)

    def fields_of(read):
        return [getattr(read, name) for name in Transaction.__struct_fields__]

    def outcome(decode, value):
        try:
            return fields_of(decode(value, []))
        except Rejection as rejection:
            return rejection.code

    for value in mutants(SEEDS, 15_000):
        thorough = outcome(decoder.decode_thoroughly, value)
        assert outcome(decoder.decode, value) == thorough, value
        if tidy := decoder.decode_if_tidy([value]):
            assert fields_of(tidy[0]) == thorough, value
