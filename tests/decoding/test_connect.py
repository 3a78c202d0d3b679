"""What Kafka Connect's schemas and Debezium's headers say, today and to release 0.2."""

import json

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.reading import log_once
from halfcent.policies.edition import Edition
from halfcent.policies.rulebook import Rulebook
from tests.support.connect import (
    OLD_KEY,
    cloudevent,
    debezium,
    decimal,
    enveloped,
    paths_under,
    struct,
)
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded

ROW = {"id": 1, "amount": 1.005, "currency": "USD"}
TWENTY = ROW | {"amount": "HoSA"}  # at scale 5
WRONG_SCALE = 'amount_format = "base64"\namount_scale = 3\n'
BY_EVENT_ID = paths_under("data.payload.after", ("amount", "currency")) + WRONG_SCALE
ANY_SCALE = struct(scale={"type": "int32"}, value={"type": "bytes"})


def outcome(offline, value, **options):
    result = offline.one(value, **options)
    return result and (result.get("code") or result["settled_amount"])


def as_of_0_2(config, value, headers=()):
    rulebook = Rulebook(settings_of(config).rulebook.terms, edition=Edition.V0_2)
    return Decoder(rulebook).decode(encoded(value), list(headers))


@pytest.mark.parametrize("only", ["", 'only = { op = ["c"] }', 'only = { op = ["c", "u"] }'])
def test_a_change_of_key_does_not_pay_the_row_again(only):
    config, moved = paths_under("after") + only, debezium(ROW | {"id": 9})
    offline = Offline(config)
    assert outcome(offline, debezium(ROW)) == "1.01"
    assert outcome(offline, moved, headers=[OLD_KEY]) == "changed_row"
    assert outcome(offline, debezium(ROW), headers=[OLD_KEY]) is None  # the id is not the key
    assert not as_of_0_2(config, moved, [OLD_KEY]).is_update


def test_a_flattened_change_of_key_is_known_by_its_header_alone():
    assert outcome(Offline(), ROW, headers=[OLD_KEY]) == "changed_row"


@pytest.mark.parametrize("row", ["data.payload.after", "data"])
def test_a_snapshot_is_refused_while_its_id_is_the_cloudevents(row):
    config, event = paths_under(row, ("amount", "currency")), cloudevent(ROW, "r")
    if row == "data":
        event["data"] = ROW
    assert "under [input], set id to" in Offline(config).one(event)["message"]
    assert outcome(Offline(config), event | {"id": "its own"}) == "1.01"
    assert as_of_0_2(config, event).id == event["id"]


def test_an_insert_by_its_cloudevents_id_is_in_doubt_until_the_id_is_the_rows(caplog):
    event = cloudevent(TWENTY, "c", amount=decimal(5))
    letter = Offline(BY_EVENT_ID).one(event)
    assert (letter["code"], "set id to" in letter["message"]) == ("doubtful_field", True)
    assert outcome(Offline(f'{BY_EVENT_ID}id = "data.payload.after.id"'), event) == "20.00"
    assert not caplog.text
    assert outcome(Offline(f"strict = false\n{BY_EVENT_ID}"), event) == "20.00"
    assert f"doubtful_field: {letter['message']}" in caplog.text


@pytest.mark.parametrize("hold", [dict, json.dumps])
@pytest.mark.parametrize(("row", "wrap"), [("m.payload", dict), ("m.payload.after", debezium)])
def test_an_envelope_inside_another_event_gives_the_scale(hold, row, wrap):
    config = paths_under(row) + WRONG_SCALE
    value = {"m": hold(enveloped(wrap(TWENTY), amount=decimal(5)))}
    assert outcome(Offline(config), value) == "20.00"
    assert as_of_0_2(config, value).amount == "2000.000"


@pytest.mark.parametrize("kind", ["double", "float"])
def test_a_float_column_is_rejected(kind):
    value = enveloped(ROW, amount={"type": kind})
    assert "binary float" in Offline().one(value)["message"]
    assert as_of_0_2("", value).amount == "1.005"


@pytest.mark.parametrize(
    ("kind", "default", "other"),
    [
        (decimal(5) | {"default": "HoSA"}, "HoSA", "AYag"),
        (decimal(5) | {"default": 20.0}, 20, 1),
        ({"type": "string", "default": "20"}, "20.00", "1"),
        ({"type": "int64", "default": 20}, 20, 1),
    ],
)
@pytest.mark.parametrize(("row", "wrap"), [("payload", dict), ("m.payload", lambda v: {"m": v})])
def test_a_default_that_may_stand_for_a_null_is_in_doubt_until_it_is_trusted(
    caplog, kind, default, other, row, wrap
):
    def event(amount, id=1, optional=True):
        types = kind | {"optional": optional}
        return wrap(enveloped(ROW | {"id": id, "amount": amount}, amount=types))

    config, remedy = paths_under(row), "replace.null.with.default=false"
    letter = Offline(config).one(event(default))
    assert (letter["code"], remedy in letter["message"]) == ("doubtful_field", True)
    assert outcome(Offline(config + "trust_defaults = true"), event(default)) == "20.00"
    assert outcome(Offline(config), event(default, optional=False)) == "20.00"
    assert outcome(Offline(config), event(other)) == "1.00"
    lenient = Offline(f"strict = false\n{config}")
    assert [outcome(lenient, event(default, number)) for number in range(3)] == ["20.00"] * 3
    assert lenient.totals.warnings_by_code() == {"doubtful_field": 3}
    assert caplog.text.count(remedy) == 1


def test_a_workers_partitions_share_their_warnings_and_those_are_few(caplog):
    rulebook = settings_of().rulebook
    for number in range(1000):
        log_once(rulebook, str(number // 2), "careful")
    assert len(caplog.records) == 32


@pytest.mark.parametrize(
    ("kind", "written", "wanted"),
    [
        (decimal(0), "MDk=", "12345"),
        (decimal(2), "Arw=", "7"),
        (decimal(-2), "AQ==", "100"),
        (decimal(0), 12345, "12345"),
        (ANY_SCALE, {"scale": 1, "value": "8Q=="}, "-1.5"),
        ({"type": "bytes"}, "MDk=", "MDk="),
        ({"type": "string"}, "MDk=", "MDk="),
    ],
)
def test_a_numeric_id_or_account_is_its_digits(kind, written, wanted):
    event = Offline().one(
        enveloped(ROW | {"id": written, "account": written}, id=kind, account=kind)
    )
    assert (event["id"], event["account"]) == (wanted, wanted)


def test_a_numeric_id_that_is_no_base64_is_named():
    error = Offline().one(enveloped(ROW | {"id": "!"}, id=decimal(0)))
    assert (error["code"], error["message"][:4]) == ("invalid_field", "id: ")


REFUNDABLE = 'default_policy = "card"\n[policies.card]\nrefundable_days = 30\n'


def numeric(**row):
    types = dict.fromkeys(("id", "account", "refund_of"), decimal(0))
    return enveloped({"account": "BQ==", "currency": "USD"} | row, **types)


def test_a_refund_finds_its_charge_by_a_numeric_id():
    offline = Offline(REFUNDABLE)
    offline.one(numeric(id="AQ==", amount=5))
    refund = offline.one(numeric(id="Ag==", refund_of="AQ=="))
    assert (refund["settled_amount"], refund["refund"]["of"]) == ("-5.00", "1")


def test_an_app_that_began_with_base64_ids_keeps_them_until_it_is_told():
    offline = Offline(REFUNDABLE, edition=Edition.V0_2)
    assert offline.one(numeric(id="AQ==", amount=5))["id"] == "AQ=="
    for _ in range(2):
        offline.restart(REFUNDABLE)
        assert offline.one(numeric(id="AQ==", amount=5)) is None
    assert outcome(offline, numeric(id="Ag==", refund_of="AQ==")) == "-5.00"
    offline.restart(REFUNDABLE + '[input]\nnumeric_ids = "digits"')
    assert offline.one(numeric(id="Aw==", amount=5))["id"] == "3"


def test_a_new_app_can_ask_for_base64_ids():
    assert (
        Offline('[input]\nnumeric_ids = "base64"').one(numeric(id="AQ==", amount=5))["id"] == "AQ=="
    )
