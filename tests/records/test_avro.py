"""Settled events as Avro."""

import io
import json
from decimal import Decimal

import fastavro
import msgspec
import pytest

from halfcent.errors import ConfigError, UnreachableError
from halfcent.records import avro
from halfcent.records.event import SettledEvent
from halfcent.worker.output_format import OutputFormat
from tests.integration.test_one_answer import MORE_EVENTS, MORE_POLICIES
from tests.state.test_format_2 import BATCHES, CONFIG
from tests.support.app import ROOT
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction

AVRO = 'output_format = "avro"\nschema_registry_url = "http://127.0.0.1:1"\n'
FINE = "[currencies]\nETH = 18\n[policies.p]\nrefundable_days = 9\n[policies.c]\ncarry = true\n"


def typed(value):
    return fastavro.schemaless_reader(io.BytesIO(value[5:]), avro.SCHEMA, None)


def test_the_published_schema_is_the_one_that_is_written():
    assert json.loads((ROOT / "schemas" / "settled.avsc").read_text()) == avro.SCHEMA


def test_the_schema_has_every_field_of_an_event():
    def of_structs(kind):
        for field in getattr(kind, "fields", ()):
            yield field.name
            yield from (f"{field.name}.{name}" for name in of_structs(field.type))
        for inner in getattr(kind, "types", ()) or filter(None, [getattr(kind, "item_type", 0)]):
            yield from of_structs(inner)

    def of_avro(kind):
        if isinstance(kind, list):
            yield from of_avro(kind[1])
        elif isinstance(kind, dict):
            yield from of_avro(kind.get("items"))
            for field in kind.get("fields", ()):
                yield field["name"]
                yield from (f"{field['name']}.{name}" for name in of_avro(field["type"]))

    in_avro = set(of_avro(fastavro.parse_schema(avro.SCHEMA, expand=True)))
    in_event = set(of_structs(msgspec.inspect.type_info(SettledEvent)))
    assert in_avro ^ in_event == {"schema_version", "settled_decimals"}


def test_every_kind_of_event_reads_back_byte_for_byte():
    config = CONFIG.replace("[policies]\n", MORE_POLICIES)
    offline = Offline(f'{AVRO}{config}[input]\ncharged = "paid"\ntime = "at"')
    sent = [json.loads(text) for batch in BATCHES for text in batch["inputs"]] + MORE_EVENTS
    sent = [event | {"at": "2027-01-15"} for event in sent]
    sent += [
        {"id": "void", "account": "a", "void_of": "credit", "reason": "Müller"},
        transaction("timed", "-0.004", at="2027-01-02T03:04:05.678+01:00", paid="0"),
        transaction("large", "9" * 28 + ".994", at="2027-01-02"),
        b'{"id": "raw", "amount": 1, "currency": "JPY", "at": "2027-01-15",'
        b'"metadata": {"n": 1.10,\n"s": "\\u0000"}}',
    ]
    events, _ = offline.send(*sent)
    assert {"invoice", "split", "refund", "conversion", "void_of", "time"} <= set().union(*events)
    for written, event in zip(offline.raw_events, events, strict=True):
        value = avro.as_avro(written, 258)
        assert value[:5] == b"\0\0\0\1\2"
        assert avro.as_json(value) == written
        assert typed(value)["settled_amount"] == Decimal(event["settled_amount"])
    assert events[-3]["time"] == "2027-01-02T02:04:05.678Z"


@pytest.mark.parametrize(
    "value", [b"", b"{}", b"\0", b"\0\0\0\0\1\2\xff", b"\0\0\0\0\1" + b"\4" * 99]
)
def test_a_record_that_is_no_event_stays_as_it_is(value):
    assert avro.as_json(value) == value


@pytest.mark.parametrize(
    ("amount", "currency", "fits"),
    [
        ("9" * 29 + ".994", "USD", True),
        ("9" * 29 + ".995", "USD", False),
        ("-1" + "0" * 29, "JPY", False),
        ("1.123456789", "ETH", True),
        ("1.1234567891", "ETH", False),
    ],
)
@pytest.mark.parametrize("policy", ["half_away_from_zero", "p", "c"])
def test_an_amount_that_does_not_fit_is_refused_and_leaves_no_trace(amount, currency, fits, policy):
    offline = Offline(AVRO + FINE)
    outcome = offline.one(transaction("t", amount, currency, policy=policy, account="a"))
    assert outcome.get("code") == (None if fits else "amount_out_of_range")
    if fits:
        assert avro.as_json(avro.as_avro(*offline.raw_events, 1)) == offline.raw_events[0]
    else:
        again = offline.one(transaction("t", "1", currency, policy=policy, account="a"))
        assert Decimal(again["settled_amount"]) == 1


def test_a_carry_that_takes_a_later_amount_out_of_range_is_seen():
    offline = Offline(f"{AVRO}[currencies]\nETH = 10\n[policies.c]\ncarry = true")
    sent = (transaction(n, "0.00000000004", "ETH", policy="c", account="a") for n in range(2))
    events, errors = offline.send(*sent)
    assert (len(events), [error["code"] for error in errors]) == (1, ["amount_out_of_range"])


def test_a_refund_or_a_void_of_what_only_json_can_hold_is_refused():
    offline = Offline(FINE)
    offline.one(transaction("t", "1e-12", "ETH", policy="p"))
    offline.restart(AVRO + FINE)
    for link in ("refund_of", "void_of"):
        assert offline.one({"id": link, link: "t"})["code"] == "amount_out_of_range"


def test_it_needs_a_registry():
    with pytest.raises(ConfigError, match="output_format: avro needs schema_registry_url"):
        settings_of('output_format = "avro"')


def test_an_id_that_the_framing_cannot_hold_is_waited_out(registry):
    registry.register = lambda body, subject: {"id": 2**32}
    output = OutputFormat(settings_of(f'output_format = "avro"\n{registry.config}'))
    with pytest.raises(UnreachableError, match="waiting to register"):
        output.register()
