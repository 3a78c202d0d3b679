"""Seeded mutations of good records. A runaway would trip the suite's timeout."""

import random
from decimal import Decimal
from itertools import islice
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.decoding.standard.reader import StandardReader
from halfcent.money.amounts import is_plain, not_plain
from halfcent.records.envelope import UNMAPPED_HEADER, survey_headers
from halfcent.records.rejection import Rejection
from tests.support.connect import OLD_KEY, debezium, decimal, enveloped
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


def comparable(outcome):
    """Exceptions are equal only to themselves, so a refusal stands as its code and message."""
    if refusal := getattr(outcome, "refusal", None):
        return replace(outcome, refusal=(refusal.code, str(refusal)))
    return outcome


def assert_each_has_one_outcome(offline, values):
    events, errors = offline.send(*values)
    assert len(events) + len(errors) + offline.report["counts"]["duplicates"] == len(values)
    assert len(events) > 20
    assert max(len(error["message"]) for error in errors) < 1000


@pytest.mark.parametrize("config", ["", RULES, "[input]\namount_format = 'minor_units'"])
def test_every_mutated_json_record_is_settled_or_rejected(config, monkeypatch):
    # The standard parser gives up on the longest numbers.
    monkeypatch.setattr("tests.support.offline.json", SimpleNamespace(loads=bytes))
    assert_each_has_one_outcome(Offline(config), list(mutants(SEEDS, 15_000)))


def test_every_mutated_avro_record_is_settled_or_rejected(registry):
    schema = payment_schema(metadata={"type": "map", "values": {"type": "array", "items": "long"}})
    seed = registry.encode(schema, transaction("abcd", Decimal("3.545"), metadata={"k": [1, 2]}))
    reader = schema_reader(settings_of(registry.config))
    reader.fetch([(seed, [])])
    assert_each_has_one_outcome(Offline(avro=reader), list(mutants([seed], 15_000)))


CHANGE = {"before": None, "after": {"id": 1, "total": "3.54", "cur": "usd"}, "op": "c", "ts": 1}
TOTAL = {"field": "total", "type": "bytes", "parameters": {"scale": "3"}}
ENVELOPE = {
    "schema": {"fields": [{"field": "after", "fields": [TOTAL]}]},
    "payload": CHANGE | {"after": {"id": "a", "total": "ITQ=", "cur": "EUR"}},
}
NUMERIC = enveloped(
    debezium({"id": "AQ==", "total": "AQ==", "cur": "EUR"}), id=decimal(0), total=decimal(2)
)
NESTED = 'id = "{0}.id"\namount = "{0}.total"\ncurrency = "{0}.cur"\nmetadata = "{0}"\n'
MAPPED_SEEDS = [
    *map(encoded, [CHANGE, ENVELOPE, {"payload": CHANGE}, CHANGE | {"after.total": "9"}]),
    encoded(CHANGE | {"after": {"id": 2, "total": "1234"}, "op": "r"}),
    encoded(CHANGE | {"after": {"id": 2, "total": 354}, "op": "u", "before": {"total": None}}),
    encoded({"database": "d", "table": "t", "type": "insert", "data": CHANGE["after"]}),
    encoded({"database": "d", "table": "t", "type": "delete", "data": CHANGE["after"]}),
    encoded(NUMERIC),
    encoded(enveloped(debezium({"id": 1, "total": 1.5}), total={"type": "double"})),
    encoded({"data": enveloped({"id": 1, "total": "AQ=="}, total=decimal(3))}),
    encoded(transaction(amount="1234", op=None, after={})),
    encoded(transaction(amount="1234", __op="c", __deleted="false")),
]


@pytest.mark.parametrize(
    "mapping",
    [
        "",
        NESTED.format("after"),
        NESTED.format("after") + 'amount_format = "minor_units"\nonly = { op = ["c", "u"] }',
        NESTED.format("payload.after") + 'amount_format = "base64"\namount_scale = 2',
        NESTED.format("data") + 'amount_format = "decimal"\naccount_header = "a"',
        NESTED.format("data.payload") + 'amount_format = "base64"\namount_scale = 2',
    ],
)
def test_a_batch_is_read_as_each_of_its_records_is_alone(mapping):
    decoder = Decoder(settings_of(f'default_currency = "EUR"\n[input]\n{mapping}').rulebook)
    chance, read = random.Random(4), 0

    def alone(value, headers):
        try:
            return decoder.decode(value, headers)
        except Rejection as rejection:
            return rejection.code

    seeds = SEEDS + MAPPED_SEEDS
    for batch in batched(mutants(seeds, 6000), 5):
        values = [*batch, *chance.sample(seeds, 3)]
        chance.shuffle(values)
        sorts = [[], [], [], [("a", b"x")], [UNMAPPED_HEADER], [OLD_KEY]]
        headers = [chance.choice(sorts) for _ in values]
        transactions, others = decoder.decode_all(values, headers, survey_headers(headers)[0])
        read += len(transactions) - len(others)
        for position in sorted(others):
            transactions[position] = others[position] and others[position].code
        for found, value, own in zip(transactions, values, headers, strict=True):
            if value.count(b"[") < 900:  # near Python's limit, the caller's own depth counts too
                assert comparable(found) == comparable(alone(value, own)), value
    assert read > 300


def batched(items, size):
    while batch := list(islice(items, size)):
        yield batch


@pytest.mark.parametrize(
    ("mapping", "value"),
    [("", transaction()), *((NESTED.format("after"), v) for v in (CHANGE, ENVELOPE, NUMERIC))],
)
def test_one_odd_record_does_not_take_its_batch_the_slow_way(mapping, value, monkeypatch):
    decoder, alone = Decoder(settings_of(f"[input]\n{mapping}").rulebook), []
    monkeypatch.setattr(StandardReader, "read_all", lambda *_: {})
    monkeypatch.setattr(decoder, "_read_mapped", lambda record, *_: alone.append(record.json))
    column, others = decoder.decode_all([encoded(value), b"{", encoded(value)], [[]] * 3, set())
    transactions = [read for index, read in enumerate(column) if index not in others]
    assert (len(transactions), alone) == (2, [b"{"])


@pytest.mark.parametrize(("opening", "closing"), [(b"[", b"]"), (b'{"":', b"}")])
@pytest.mark.parametrize(("depth", "refused"), [(64, []), (65, [0])])
def test_the_shortest_metadata_that_is_too_deep_is_found(opening, closing, depth, refused):
    metadata = opening * (depth - 1) + opening[:1] + closing * depth
    value = b'{"id":"a","amount":"1","currency":"USD","metadata":%b}' % metadata
    _, others = Decoder(settings_of("").rulebook).decode_all([value], [[]], set())
    assert list(others) == refused


def test_a_column_of_amounts_is_checked_as_each_is_alone():
    chance, texts = random.Random(5), ["1.50", "-0.5", "7", "", "-0", "01", "1e3", "x", "1\n2"]
    for _ in range(500):
        column = chance.choices(texts, k=chance.randrange(7))
        assert not_plain(column) == [p for p, text in enumerate(column) if not is_plain(text)]
