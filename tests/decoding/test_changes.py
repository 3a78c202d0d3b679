"""Change events: a row is paid once, and a delete never."""

import json

import pytest

from tests.support.offline import Offline
from tests.support.samples import transaction

DAY_MS = 86_400_000
ROW = {"id": 1, "amount": 10.005, "currency": "USD"}
INVOICE = {"id": 1, "currency": "USD"}


def mapping(row, more=""):
    paths = "\n".join(
        f'{name} = "{row}.{name}"' for name in ("id", "account", "amount", "currency")
    )
    return f"[input]\n{paths}\n{more}"


def debezium(op, before=None, after=ROW):
    return {"before": before, "after": after, "source": {"connector": "postgresql"}, "op": op}


def maxwell(kind, old=None, data=ROW):
    return {"database": "shop", "table": "pay", "type": kind, "data": data, "old": old}


def canal(kind, old=None, data=ROW):
    return maxwell(kind.upper(), old and [old], [data])


def outcome(offline, value):
    result = offline.one(value)
    return result and (result.get("code") or result["settled_amount"])


FORMS = {
    "after": lambda kind, old=None, data=ROW: debezium(
        {"insert": "c"}.get(kind, kind[0]), old, data
    ),
    "data": maxwell,
    "data.0": canal,
}


@pytest.mark.parametrize(("row", "event"), FORMS.items())
def test_an_update_never_pays_its_row_again(row, event):
    offline = Offline(mapping(row))
    assert outcome(offline, event("insert")) == "10.01"
    assert outcome(offline, event("update", {"amount": 10.005})) is None
    assert outcome(offline, event("update", None, ROW | {"amount": 11})) == "id_conflict"
    assert outcome(offline, event("update", None, ROW | {"account": "new"})) == "changed_row"
    offline.now_ms += 2 * DAY_MS
    for old in (None, {"id": 1}, {"amount": 10.005}):
        assert outcome(offline, event("update", old)) == "changed_row"
    assert outcome(offline, event("delete", None, ROW | {"id": 2})) == "empty_record"
    assert outcome(offline, event("update", ROW | {"amount": None})) == "10.01"


@pytest.mark.parametrize(
    ("config", "value", "wanted"),
    [
        (mapping("after", 'only = { op = ["u"] }'), debezium("u"), "10.01"),
        (mapping("after", 'only = { "payload.op" = "u" }'), {"payload": debezium("u")}, "10.01"),
        (mapping("after", 'only = { "after.id" = 1 }'), debezium("u"), "changed_row"),
        (mapping("data", 'only = { type = "update" }'), maxwell("update"), "10.01"),
        (mapping("after"), debezium("r"), "10.01"),
        ("", ROW | {"__op": "u"}, "changed_row"),
        ("", transaction(amount="+1e4", __op="c", __deleted="false"), "invalid_amount"),
        ("[input]\namount_format = 'decimal'", transaction(amount="1000", __op="c"), "1000.00"),
        *(("", transaction(amount="1000", op=op, after={}), "1000.00") for op in (None, "c", "u")),
        ("", transaction(amount="1000", op="d", after="lunch"), "1000.00"),
        ("", ROW | {"type": "delete", "database": "d", "table": "t"}, "10.01"),
    ],
)
def test_what_counts_as_a_change_to_a_row(config, value, wanted):
    assert outcome(Offline(config), value) == wanted


@pytest.mark.parametrize(
    ("row", "mark", "kind", "event"),
    [("after", "op", "r", debezium), ("data", "type", "bootstrap-insert", maxwell)],
)
def test_a_snapshot_after_the_apps_first_window_is_in_doubt_until_only_asks_for_it(
    row, mark, kind, event
):
    def after(wait_ms, config):
        offline = Offline(config)
        offline.one(b"{")  # the first commit says when the app began
        offline.now_ms += wait_ms
        return outcome(offline, event(kind)), offline.totals.warnings_by_code()

    assert after(DAY_MS, mapping(row)) == ("10.01", {})
    assert after(DAY_MS + 1, mapping(row)) == ("doubtful_field", {})
    assert after(DAY_MS + 1, f"strict = false\n{mapping(row)}") == ("10.01", {"doubtful_field": 1})
    assert after(DAY_MS + 1, mapping(row, f'only = {{ {mark} = "{kind}" }}')) == ("10.01", {})


def test_a_record_with_several_rows_is_rejected_and_none_is_dropped():
    error = Offline(mapping("data.0")).one(maxwell("INSERT", data=[ROW, ROW, ROW]))
    assert "holds 3 transactions" in error["message"]


def test_a_path_goes_on_into_json_in_a_string():
    row = {"_id": {"$oid": "65"}, "amount": {"$numberLong": "1500"}, "currency": "USD"}
    offline = Offline(mapping("after").replace("after.id", "after._id.$oid"))
    assert outcome(offline, debezium("u", json.dumps(row), json.dumps(row))) == "changed_row"
    assert outcome(offline, debezium("u", '{"_id": 1}', json.dumps(row))) == "1500.00"
    outbox = {"schema": {"type": "string"}, "payload": json.dumps(ROW)}
    assert outcome(Offline(), outbox) == outcome(Offline(mapping("payload")), outbox) == "10.01"
    assert outcome(Offline(mapping("Message")), {"Message": json.dumps(ROW)}) == "10.01"


def test_only_skips_and_counts_what_it_leaves_out_but_not_what_it_cannot_read():
    offline = Offline('[input]\nonly = { type = ["paid"], "mode.live" = true }')
    live = {"type": "paid", "mode": {"live": True}}
    others = [{"type": "ping"}, None, transaction("b", **live | {"mode": {"live": False}})]
    events, errors = offline.send(transaction(**live), *others, b"{", live)
    assert (len(events), [e["code"] for e in errors]) == (1, ["malformed_record", "missing_field"])
    assert offline.report["counts"] == {"settled": 1, "rejected": 2, "duplicates": 0, "skipped": 3}


@pytest.mark.parametrize("step", [1, -1])
def test_only_skips_no_wanted_record_in_a_batch_of_which_some_are_in_envelopes(step):
    offline = Offline(mapping("after", 'only = { op = "c" }'))
    batch = [{"payload": debezium("c")}, debezium("c", None, ROW | {"id": 2})][::step]
    offline.send(*batch, {"payload": debezium("u")})
    assert offline.report["counts"] == {"settled": 2, "rejected": 0, "duplicates": 0, "skipped": 1}


@pytest.mark.parametrize("wrap", [dict, json.dumps])
@pytest.mark.parametrize(("row", "event"), FORMS.items())
def test_a_change_event_inside_another_is_still_one(row, event, wrap):
    offline = Offline(mapping(f"Message.{row}"))
    kinds = ("delete", "update", "insert")
    results = [outcome(offline, {"Message": wrap(event(kind))}) for kind in kinds]
    assert results == ["empty_record", "changed_row", "10.01"]


def test_debeziums_cloudevent_has_its_op_outside_the_data():
    update = {"iodebeziumop": "u", "data": {"before": ROW, "after": ROW}}
    assert outcome(Offline(mapping("data.after")), update) == "changed_row"
    asked = Offline(mapping("data.after", 'only = { iodebeziumop = "u" }'))
    assert outcome(asked, update) == "10.01"


@pytest.mark.parametrize(("row", "event"), FORMS.items())
def test_an_invoices_row_is_known_by_the_path_of_its_lines(row, event):
    paths = "".join(f'{name} = "{row}.{name}"\n' for name in ("id", "currency", "lines"))
    offline = Offline(f'default_policy = "invoice"\n[input]\n{paths}')
    data = INVOICE | {"lines": [{"amount": "5"}]}
    assert outcome(offline, event("delete", None, data)) == "empty_record"
    assert outcome(offline, event("update", None, data)) == "changed_row"
    assert outcome(offline, event("update", data | {"lines": None}, data)) == "5.00"


def test_canals_rows_are_not_dropped_when_the_id_is_the_records_own():
    offline = Offline('default_currency = "USD"\n[input]\namount = "data.0.amount"')
    error = offline.one(maxwell("INSERT", None, [ROW, ROW]) | {"id": 7})
    assert "holds 2 transactions" in error["message"]


def test_a_condition_on_the_first_of_several_transactions_skips_none():
    offline = Offline(mapping("items.0", 'only = { "items.0.kind" = "capture", live = true }'))
    items = [ROW | {"kind": "hold"}, ROW | {"kind": "capture"}]
    assert outcome(offline, {"live": True, "items": items}) == "invalid_field"
    assert outcome(offline, {"live": False, "items": items}) is None
    assert outcome(offline, {"live": True, "items": items[:1]}) is None


DIGITS = ROW | {"amount": "1234"}


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("Message.after", {"Message": json.dumps(debezium("c", None, DIGITS))}),
        (
            "Message.payload.after",
            {"Message": json.dumps({"payload": debezium("c", None, DIGITS)})},
        ),
        ("Message", {"Message": json.dumps(DIGITS | {"__op": "c"})}),
        ("after", {"payload": json.dumps(debezium("c", None, DIGITS))}),
    ],
)
def test_digits_in_a_change_event_in_a_string_are_read_only_once_their_form_is_named(row, value):
    assert "amount_format" in Offline(mapping(row)).one(value).get("message", "")
    as_bytes = Offline(mapping(row, 'amount_format = "base64"\namount_scale = 2'))
    assert outcome(as_bytes, value) == "-26588.24"
    assert outcome(Offline(mapping(row, 'amount_format = "decimal"')), value) == "1234.00"


def test_digits_in_a_row_that_is_itself_a_string_are_text():
    value = {"Message": json.dumps(debezium("c", None, json.dumps(DIGITS)))}
    assert outcome(Offline(mapping("Message.after")), value) == "1234.00"


@pytest.mark.parametrize(("write", "wanted"), [(list, "invalid_amount"), (json.dumps, "1234.00")])
def test_an_invoices_lines_in_a_string_follow_the_same_rule(write, wanted):
    paths = "".join(f'{name} = "m.after.{name}"\n' for name in ("id", "currency", "lines"))
    event = debezium("c", None, INVOICE | {"lines": write([{"amount": "1234"}])})
    offline = Offline(f'default_policy = "invoice"\n[input]\n{paths}')
    assert outcome(offline, {"m": json.dumps(event)}) == wanted


@pytest.mark.parametrize("held", [json.dumps, dict])
def test_a_flattened_delete_inside_another_event_is_not_paid(held):
    value = {"Message": held(ROW | {"__deleted": "true"})}
    assert outcome(Offline(mapping("Message")), value) == "empty_record"


@pytest.mark.parametrize(
    ("shown", "wanted"),
    [
        ({}, "changed_row"),
        ({"account": "a"}, "changed_row"),
        ({"currency": "", "n": 0, "at": "1970-01-01T00:00:00Z", "fee": "AA=="}, "changed_row"),
        ({"currency": "USD"}, "10.01"),
    ],
)
def test_a_null_amount_shows_nothing_in_an_image_that_holds_only_the_key(shown, wanted):
    before = {"id": 1, "account": None, "amount": None, "currency": None} | shown
    event = debezium("u", before, ROW | {"account": "a"})
    assert outcome(Offline(mapping("after")), event) == wanted
    assert outcome(Offline(mapping("m.after")), {"m": json.dumps(event)}) == wanted
