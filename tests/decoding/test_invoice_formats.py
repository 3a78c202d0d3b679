"""One invoice in every format: lists within lists, decimals, nulls and unset fields."""

import base64
from decimal import Decimal

import pytest

from halfcent.decoding.decoder import schema_reader
from tests.support import connect
from tests.support.offline import Offline, settings_of
from tests.support.protos import CONFLUENT_DECIMAL, message_of
from tests.support.registry import DECIMAL, connect_decimal, object_of

CONFIG = 'default_policy = "bills"\n[policies.bills]\nlines = "each"\nrefundable_days = 9\n'
FIGURE, TEXT, FLAG = "figure", "string", "boolean"
TAX = {"rate": FIGURE, "name": TEXT, "withheld": FLAG}
ADJUSTMENT = dict.fromkeys(("amount", "percent", "base", "tax_rate"), FIGURE) | {"taxes": [TAX]}
LINE = dict.fromkeys(("amount", "quantity", "unit_price", "base_quantity", "tax_rate"), FIGURE) | {
    "id": TEXT,
    "discount": FIGURE,
    "pfand": FIGURE,
    "allowances": [ADJUSTMENT],
    "taxes": [TAX],
}
SHAPE = dict.fromkeys(("id", "account", "currency", "refund_of"), TEXT) | {
    "amount": FIGURE,
    "prepaid": FIGURE,
    "kaution": FIGURE,
    "lines": [LINE],
    "allowances": [ADJUSTMENT],
    "charges": [ADJUSTMENT],
}
TAXES = [{"name": "VAT", "rate": "21"}, {"name": "IRPF", "rate": "15", "withheld": True}]
FIRST = {
    "id": "a",
    "quantity": "3",
    "unit_price": "20",
    "allowances": [{"percent": "10"}],
    "taxes": TAXES,
}
INVOICE = {
    "id": "i",
    "account": "a",
    "currency": "EUR",
    "prepaid": "20",
    "lines": [FIRST, {"amount": "6", "tax_rate": "10"}],
    "allowances": [{"amount": "10"}],
    "charges": [{"amount": "5", "taxes": TAXES[:1]}],
}


def filled(shape, value, figure, keeps_nulls=True):
    if value is None or shape in (TEXT, FLAG):
        return value
    if shape == FIGURE:
        return figure(value)
    if isinstance(shape, list):
        return [filled(shape[0], item, figure, keeps_nulls) for item in value]
    names = shape if keeps_nulls else value
    return {name: filled(shape[name], value.get(name), figure, keeps_nulls) for name in names}


def typed(shape, record, array, figure, other, path="r"):
    if isinstance(shape, dict):
        inner = {n: typed(s, record, array, figure, other, f"{path}_{n}") for n, s in shape.items()}
        return record(path, inner)
    if isinstance(shape, list):
        return array(typed(shape[0], record, array, figure, other, path))
    return figure if shape == FIGURE else other(shape)


def unscaled(text):
    return int(Decimal(text) * 100).to_bytes(3, signed=True)


def in_base64(text):
    return base64.b64encode(unscaled(text)).decode()


def avro(registry, event):
    def record(name, types):
        fields = [{"name": field, "type": ["null", kind]} for field, kind in types.items()]
        return {"type": "record", "name": name, "fields": fields}

    schema = typed(SHAPE, record, lambda items: {"type": "array", "items": items}, DECIMAL, str)
    return registry.encode(schema, filled(SHAPE, event, Decimal))


def json_schema(registry, event):
    schema = typed(
        SHAPE,
        lambda _, types: object_of(**types),
        lambda items: {"type": "array", "items": items},
        connect_decimal(2),
        lambda name: {"type": name},
    )
    return registry.encode(schema, filled(SHAPE, event, in_base64))


def envelope(_, event):
    schema = typed(
        SHAPE,
        lambda _, types: connect.struct(**types),
        lambda items: {"type": "array", "items": items},
        connect.decimal(2),
        lambda name: {"type": name},
    )
    return {"schema": schema, "payload": filled(SHAPE, event, in_base64)}


def protobuf(kind, figure, shape=SHAPE):
    names = {TEXT: "string", FLAG: "bool"}
    message = typed(
        shape, lambda _, types: message_of(**types), lambda item: [item], kind, names.get
    )
    return lambda registry, event: registry.encode(message, filled(shape, event, figure, False))


INTEGERS = protobuf("int64", int)
WITH_NULLS = {"avro": avro, "json_schema": json_schema, "connect": envelope}
WITH_DECIMALS = WITH_NULLS | {
    "proto_text": protobuf("string", str),
    "proto_decimal": protobuf(
        CONFLUENT_DECIMAL, lambda text: {"value": unscaled(text), "scale": 2}
    ),
}
FORMATS = WITH_DECIMALS | {"proto_integers": INTEGERS}


def each_of(formats):
    return pytest.mark.parametrize("write", formats.values(), ids=formats)


def settle(registry, write, *events, config="", strict=""):
    """Gives the last one's outcome, and the paths that were warned of."""
    values = [write(registry, event) for event in events]
    reader = schema_reader(settings_of(registry.config))
    reader.fetch([(value, []) for value in values if isinstance(value, bytes)])
    worker = Offline(f"{strict}\n{CONFIG}{config}", reader)
    outcomes = [worker.one(value) for value in values]
    return outcomes[-1], [kind.path for kind in worker.totals.warning_kinds()]


def totals(event):
    return [event["invoice"][name] for name in ("net", "tax", "withheld", "due")]


@each_of(FORMATS)
def test_a_whole_invoice_and_its_credit_note_settle_with_no_warning(registry, write):
    event, warned = settle(registry, write, INVOICE)
    assert (totals(event), warned) == (["55.00", "11.00", "6.75", "39.25"], [])
    credit = {"id": "c", "account": "a", "refund_of": "i", "lines": [{"id": "a", "quantity": "-1"}]}
    event, warned = settle(registry, write, INVOICE, credit)
    assert (totals(event), warned) == (["-15.00", "-3.15", "-2.25", "-15.90"], [])


@each_of(WITH_DECIMALS)
def test_unread_figures_are_judged_alike(registry, write):
    event = INVOICE | {"lines": [FIRST | {"pfand": "0.25", "discount": "0"}], "kaution": "7.50"}
    assert settle(registry, write, event)[0]["message"].startswith("lines.0.pfand: ")
    assert settle(registry, write, event, strict="strict = false")[1] == ["lines.pfand", "kaution"]
    discounted = INVOICE | {"lines": [{"quantity": "1", "unit_price": "5", "discount": "1"}]}
    assert settle(registry, write, discounted, strict="strict = false")[0]["code"] == "unread_field"


@each_of(WITH_NULLS)
def test_an_empty_list_of_taxes_is_outside_tax(registry, write):
    event, _ = settle(registry, write, INVOICE | {"allowances": [{"amount": "10", "taxes": []}]})
    assert event["invoice"]["tax"] == "12.99"


@pytest.mark.parametrize(("taxes", "tax"), [({}, "11.00"), ({"taxes": {"items": []}}, "12.99")])
def test_protobuf_says_outside_tax_with_a_message_around_the_list(registry, taxes, tax):
    shape = SHAPE | {"allowances": [ADJUSTMENT | {"taxes": {"items": [TAX]}}]}
    event = INVOICE | {"allowances": [{"amount": "10"} | taxes]}
    config = '[input]\nallowance_taxes = "taxes.items"'
    settled, _ = settle(registry, protobuf("string", str, shape), event, config=config)
    assert settled["invoice"]["tax"] == tax


def test_the_scale_of_a_decimal_is_no_figure():
    line = {"quantity": 1, "unit_price": 5, "discount": {"scale": 2, "value": "AA=="}}
    event = {"id": "i", "currency": "EUR", "policy": "invoice", "lines": [line]}
    assert Offline("strict = true").one(event)["settled_amount"] == "5.00"
    line["discount"]["value"] = "ZA=="
    assert Offline("strict = false").one(event)["code"] == "unread_field"
