import pytest

from halfcent.records.envelope import UNMAPPED_HEADER
from tests.support.offline import Offline
from tests.support.samples import transaction

DEBEZIUM = """
default_currency = "usd"
[input]
id = "payload.after.id"
amount = "payload.after.total"
"""
DECIMAL_FIELD = {
    "type": "bytes",
    "name": "org.apache.kafka.connect.data.Decimal",
    "parameters": {"scale": "3"},
}


def change(total, op="c", field=None):
    payload = {"before": None, "after": {"id": 1, "total": total}, "op": op}
    if field is None:
        return payload
    after = {"field": "after", "type": "struct", "fields": [{"field": "total", **field}]}
    return {"schema": {"type": "struct", "fields": [after]}, "payload": payload}


def outcome(config, value, **options):
    result = Offline(config).one(value, **options)
    return result.get("code") or result["amount"]


@pytest.mark.parametrize(
    ("more", "value", "wanted"),
    [
        ("", change("ITQ=", field=DECIMAL_FIELD), "8.500"),
        ("", change("3sw=", field=DECIMAL_FIELD), "-8.500"),
        ("", change("1234", field=DECIMAL_FIELD), "-2658.824"),
        ("", change(8.5, field=DECIMAL_FIELD), "8.5"),
        ("", change("1234", field={"type": "string"}), "1234"),
        ("", change("1234", field={"type": "bytes"}), "invalid_amount"),
        (
            "amount_format = 'base64'\namount_scale = 3",
            change("ITQ=", field={"type": "bytes"}),
            "8.500",
        ),
        ("", change({"scale": 3, "value": "ITQ="}, field={"type": "struct"}), "8.500"),
        ("", change({"scale": -(10**8), "value": "ITQ="}, field={}), "amount_out_of_range"),
        ("", change("ITQ=", "d", DECIMAL_FIELD), "empty_record"),
        ("", {"schema": None, "payload": None}, "empty_record"),
    ],
)
def test_a_connect_envelope_is_read_by_its_schema(more, value, wanted):
    assert outcome(DEBEZIUM + more, value) == wanted


@pytest.mark.parametrize(
    ("more", "total", "wanted"),
    [
        ("", "ITQ=", "invalid_amount"),
        ("", "1234", "invalid_amount"),
        ("", "12.34", "12.34"),
        ("amount_format = 'decimal'", "1234", "1234"),
        ("amount_format = 'base64'", "1234", "invalid_amount"),
        ("amount_format = 'base64'\namount_scale = 3", "ITQ=", "8.500"),
    ],
)
def test_without_a_schema_a_scale_is_never_guessed(more, total, wanted):
    assert outcome(DEBEZIUM.replace("payload.", "") + more, change(total)) == wanted


@pytest.mark.parametrize("mark", [{"__deleted": "true"}, {"__op": "d"}, {"op": "d", "before": {}}])
def test_a_flattened_delete_never_settles(mark):
    assert outcome("", transaction(**mark)) == "empty_record"


@pytest.mark.parametrize("op", ["sale", "d"])
def test_a_transaction_with_its_own_op_and_source_is_no_change_event(op):
    assert outcome("", transaction(amount="1000", op=op, source="web")) == "1000"


def test_an_envelope_around_the_standard_fields_needs_no_mapping():
    assert outcome("", {"schema": {}, "payload": transaction(op="d", __deleted="false")}) == "3.545"


@pytest.mark.parametrize(
    ("config", "amount", "currency", "wanted"),
    [
        ("amount_format = 'minor_units'", 354, "USD", "3.54"),
        ("amount_format = 'minor_units'", "354.5", "KWD", "0.3545"),
        ("amount_format = 'minor_units'", 354, "JPY", "354"),
        ("amount_format = 'minor_units'", 354, "XAU", "no_minor_unit"),
        ("amount_format = 'scaled'\namount_scale = 6", -3545000, "USD", "-3.545000"),
    ],
)
def test_an_amount_may_be_a_count_of_smaller_units(config, amount, currency, wanted):
    assert outcome(f"[input]\n{config}", transaction("a", amount, currency)) == wanted


def test_a_structured_cloudevent_is_read_by_paths():
    config = "[input]\naccount = 'source'\namount = 'data.total'\ncurrency = 'data.currency'"
    value = {"specversion": "1.0", "id": "e1", "source": "/shop", "type": "sale"}
    event = Offline(config).one(value | {"data": {"total": 3.545, "currency": "eur"}})
    assert (event["id"], event["account"], event["settled_amount"]) == ("e1", "/shop", "3.55")


def test_a_binary_cloudevent_takes_its_id_from_a_header():
    offline = Offline("[input]\nid_header = 'ce_id'\namount = 'total'")
    value = {"total": "3.545", "currency": "EUR"}
    assert offline.one(value, headers=[("ce_id", b"e1")])["id"] == "e1"
    assert "header ce_id" in offline.one(value)["message"]
    assert offline.one(value, headers=[("ce_id", b"\xff")])["code"] == "invalid_field"


def test_what_publish_sends_is_not_mapped_again():
    config = "[input]\namount_format = 'minor_units'"
    assert outcome(config, transaction(), headers=[UNMAPPED_HEADER]) == "3.545"


CENTS = DECIMAL_FIELD | {"parameters": {"scale": "0"}}


@pytest.mark.parametrize(
    "value",
    [
        change("AWI=", field=CENTS),
        change({"scale": 0, "value": "AWI="}, field={}),
        change(354, field=CENTS),
    ],
)
@pytest.mark.parametrize("form", ["'minor_units'", "'scaled'\namount_scale = 2"])
def test_the_unit_applies_however_the_number_is_written(form, value):
    assert outcome(f"{DEBEZIUM}amount_format = {form}", value) == "3.54"


def test_the_senders_decimals_may_differ_from_those_to_settle_in():
    config = "[input]\namount_format = 'minor_units'\nminor_units = { ugx = 2, MGA = 0 }"
    sent = [("UGX", 500000), ("MGA", 7000), ("USD", 1999)]
    events, _ = Offline(config).send(*(transaction(c, amount, c) for c, amount in sent))
    assert [event["settled_amount"] for event in events] == ["5000", "7000.00", "19.99"]


@pytest.mark.parametrize(
    ("path", "total", "wanted"),
    [
        ("total", {"currencyCode": "USD", "units": "19", "nanos": 5_000_000}, "19.005"),
        ("total", {"units": -1, "nanos": -750_000_000}, "-1.75"),
        ("total", {"nanos": -5}, "-0.000000005"),
        ("total", {"units": "10"}, "10"),
        ("total", {"currency_code": "USD"}, "0"),
        ("total", {"currencyCode": "USD", "micros": 5}, "invalid_amount"),
        ("total", {"currencyCode": "EUR", "units": 1}, "invalid_amount"),
        ("total", {"units": 1, "nanos": -5}, "invalid_amount"),
        ("total", {"units": 1, "nanos": 10**9}, "invalid_amount"),
        ("total", {"value": "1234", "scale": 2}, "invalid_amount"),
        ("total.units", {"units": "19", "nanos": 5}, "invalid_amount"),
        ("total.units", {"units": "19", "nanos": 0}, "19"),
        ("total.nanos", {"units": "0", "nanos": 5}, "invalid_amount"),
        ("total.value", {"value": 1234, "scale": 2}, "invalid_amount"),
    ],
)
def test_an_amount_in_parts_is_read_whole_or_not_at_all(path, total, wanted):
    assert outcome(f"[input]\namount = '{path}'", transaction(total=total)) == wanted


def test_cloudevents_of_two_sources_may_share_an_id_and_settle_as_events_of_their_own():
    mapping = "[input]\nid_header = 'ce_id'\naccount_header = 'ce_source'"
    plain, own = Offline(mapping), Offline(f"cloudevents_source = 'urn:x'\n{mapping}")
    for source in (b"/a", b"/b"):
        kept = [("ce_id", b"1"), ("ce_source", source), ("traceparent", b"t")]
        headers = [*kept, ("Content-Type", b"application/avro"), ("__value_schema_id", None)]
        for offline in (plain, own):
            assert offline.one(transaction(), headers=headers)["account"] == source.decode()
    assert plain.headers == [kept]
    assert dict(own.headers[0]) == {
        "traceparent": b"t",
        "content-type": b"application/json",
        "ce_specversion": b"1.0",
        "ce_source": b"urn:x",
        "ce_type": b"halfcent.settled.v1",
        "ce_id": b"in/0/1",
    }


@pytest.mark.parametrize(
    ("path", "form", "total", "expected"),
    [
        (".value", "scaled", {"value": 1200, "scale": 2}, "12.00"),
        (".value", "scaled", {"value": 1200, "scale": 0}, "invalid_amount"),
        (".value", "minor_units", {"value": 1200, "scale": 2}, "12.00"),
        (".value", "minor_units", {"value": 1200, "scale": 4}, "invalid_amount"),
        (".value", "auto", {"value": "12.34", "scale": 2}, "12.34"),
        (".units", "auto", {"units": 1, "nanos": 5e8}, "invalid_amount"),
        ("", "auto", {"units": None, "nanos": None}, "missing_field"),
    ],
)
def test_what_stands_beside_a_number_must_agree_with_its_reading(path, form, total, expected):
    scale = "amount_scale = 2" * (form == "scaled")
    offline = Offline(f'[input]\namount = "total{path}"\namount_format = "{form}"\n{scale}')
    result = offline.one({"id": 1, "currency": "USD", "total": total})
    assert result.get("code", result.get("settled_amount")) == expected
