"""A doubt is a dead letter, on every road."""

import json

import pytest

import halfcent
from halfcent.client.publish import encode_transactions
from halfcent.decoding.decoder import Decoder
from halfcent.policies.edition import V0_2, V0_3
from halfcent.records.envelope import UNMAPPED_HEADER
from halfcent.records.rejection import Rejection
from halfcent.worker.recovery import announce_rejections
from tests.files.reading import rows
from tests.support.offline import NOON_MS, Offline, settings_of
from tests.support.samples import encoded, transaction

TAXED = {"amount": "100", "tax_rate": "19"}
PRICED = {"quantity": "1", "unit_price": "400", "tax_rate": "19"}
WEIGHED = TAXED | {"weight_kg": "2.5"}
SPLIT, FX = [{"party": "a", "weight": "1"}], {"pair": "USD/EUR", "rate": "1.1"}
COMBINED = """
[policies]
shared = { lines = "each", split = true }
converted = { lines = "each", fx = true }
"""
DAY_MS = 24 * 60 * 60 * 1000


def invoice(*lines, **fields):
    return {"id": "tx", "currency": "USD", "policy": "invoice", "lines": list(lines)} | fields


def told(outcome):
    """Gives the settled amount, or the code and the field that the message names."""
    return outcome.get("settled_amount") or (outcome["code"], outcome["message"].partition(":")[0])


def in_python(settle, value):
    try:
        return told(settle(value))
    except halfcent.Rejected as rejected:
        return told({"code": rejected.code, "message": rejected.message})


def on_every_road(event, config, tmp_path):
    """A harmless record comes first, as readers learn from it."""
    value, path = event if isinstance(event, bytes) else encoded(event), tmp_path / "halfcent.toml"
    path.write_text(config)
    events, errors = Offline(config).send(transaction("first", type="sale", lines=None), value)
    found = told([*events, *errors][-1])
    assert in_python(lambda value: halfcent.settle(value, path), value) == found
    assert in_python(halfcent.Processor(path).settle, value) == found
    _, (_, row) = rows(b"%b\n%b" % (encoded(transaction("first")), value), config)
    refusal = row if isinstance(row, Rejection) else row.refusal
    assert (refusal and told(vars(refusal))) == (found if isinstance(found, tuple) else None)
    return found


DOUBTFUL = [
    (transaction(object="refund"), "unread_field", "object"),
    (transaction(type="Refund"), "unread_field", "type"),
    (transaction(action="refund"), "unread_field", "action"),
    (transaction(documentType="CreditNote"), "unread_field", "documentType"),
    (transaction(is_refund=True), "unread_field", "is_refund"),
    (invoice(TAXED, action="refund"), "unread_field", "action"),
    (transaction(split=SPLIT), "unread_field", "split"),
    (transaction(fx=FX), "unread_field", "fx"),
    (transaction(lines=[TAXED]), "unread_field", "lines"),
    (invoice(TAXED, split=SPLIT), "unread_field", "split"),
    (transaction(Policy="cash"), "unread_field", "Policy"),
    (transaction(ACCOUNT="a", account=None), "unread_field", "ACCOUNT"),
    (transaction(Split=SPLIT), "unread_field", "Split"),
    (invoice(TAXED | {"Tax_Category": "S"}), "unread_field", "lines.0.Tax_Category"),
    (
        invoice({"amount": "9", "taxes": [{"rate": 15, "Withheld": True}]}),
        "unread_field",
        "lines.0.taxes.0.Withheld",
    ),
    (
        invoice(PRICED, allowances=[{"amount": "409"}], charges=[{"amount": "10", "taxes": []}]),
        "doubtful_field",
        "allowances.0.amount",
    ),
    (invoice(TAXED, shipping="4.90"), "unread_field", "shipping"),
    (invoice(TAXED, taxes_included=True), "unread_field", "taxes_included"),
    (invoice({"amount": "1", "tax_rate": "0.19"}), "doubtful_field", "lines.0.tax_rate"),
    (invoice(PRICED, allowances=[{"amount": "500"}]), "doubtful_field", "allowances.0.amount"),
    (
        invoice(PRICED | {"allowances": [{"percent": "101"}]}, TAXED),
        "doubtful_field",
        "lines.0.allowances.0.percent",
    ),
    (
        invoice(PRICED | {"quantity": "-1"}, allowances=[{"amount": "-500"}]),
        "doubtful_field",
        "allowances.0.amount",
    ),
    (
        rb'{"id":"tx","amount":"-5","currency":"USD","refundO\u0066":"c"}',
        "unread_field",
        "refundOf",
    ),
    (
        rb'{"id":"tx","amount":"5","currency":"USD","typ\u0065":"r\u0065fund"}',
        "unread_field",
        "type",
    ),
]


@pytest.mark.parametrize(("event", "code", "label"), DOUBTFUL)
def test_a_doubt_is_a_dead_letter_unless_strict_is_false(event, code, label, tmp_path):
    for config in ("", "strict = true"):
        assert on_every_road(event, config, tmp_path) == (code, label)
    path = ".".join(name for name in label.split(".") if not name.isdigit())
    assert isinstance(on_every_road(event, "strict = false", tmp_path), str)
    if "allowances" not in path:  # `ignore` would stop halfcent from reading those
        assert isinstance(on_every_road(event, f'[input]\nignore = ["{path}"]', tmp_path), str)
    shadow = Offline("strict = false")
    shadow.one(event)
    assert [(kind.code, kind.path) for kind in shadow.totals.warning_kinds()] == [(code, path)]


@pytest.mark.parametrize(
    ("event", "amount"),
    [
        (transaction(amount="-5", type="refund"), "-5.00"),
        (transaction(type="charge", card_type="credit", metadata={"type": "refund"}), "3.55"),
        (transaction(lines=[], split=None, fx={}, Policy=None), "3.55"),
        (transaction(policy="half_even", Policy="cash"), "3.54"),
        (transaction(fx={"pair": None, "rate": ""}), "3.55"),
        (invoice(TAXED, colour=" " * 20_000 + "x"), "119.00"),
        (transaction(**{'a"b': 1, "c\\d\n": 2}), "3.55"),
        (invoice(PRICED, allowances=[{"amount": "400"}]), "0.00"),
        (invoice(PRICED, allowances=[{"amount": "500", "tax_rate": "19"}]), "-119.00"),
        (invoice(PRICED, allowances=[{"amount": "410"}], charges=[{"amount": "20"}]), "11.90"),
        (
            invoice({"quantity": 3, "unit_price": "0.335", "allowances": [{"amount": "1.01"}]}),
            "0.00",
        ),
        (
            b'{"id":"tx","amount":"9","currency":"USD","type":"refund","amount":"1","type":"a"}',
            "1.00",
        ),
        (
            b'{"id":"tx","currency":"USD","policy":"invoice","lines":[{"amount":9,"amount":2}]}',
            "2.00",
        ),
    ],
)
def test_what_only_looks_doubtful_settles(event, amount, tmp_path):
    assert on_every_road(event, "", tmp_path) == amount


@pytest.mark.parametrize(
    ("event", "outcome"),
    [
        (invoice(WEIGHED, amount="119.00"), "119.00"),
        (invoice(WEIGHED, charged="119.00", amount="7"), "119.00"),
        (invoice({"amount": "100", "kg": 2}, charged="100"), "100.00"),
        (invoice(WEIGHED, policy="converted", fx=FX, charged="130.90"), "130.90"),
        (invoice(WEIGHED, policy="converted", fx=FX, charged="119.00"), "lines.0.weight_kg"),
        (invoice(WEIGHED, amount="100.00"), "lines.0.weight_kg"),
        (invoice({"amount": "100", "kg": 2}, amount="100"), "lines.0.kg"),
        (invoice(WEIGHED, amount="119.00", taxes_included=True), "taxes_included"),
        (invoice(TAXED | {"currency": "EUR"}, amount="119.00"), "lines.0.currency"),
        (invoice(PRICED | {"discount": "5"}, amount="476.00"), "lines.0.discount"),
        (invoice(TAXED, policy="shared", split=[SPLIT[0] | {"cap": 5}], amount=119), "split.0.cap"),
        (invoice(TAXED, policy="converted", fx=FX | {"markup": 1}, amount=119), "fx.markup"),
    ],
)
def test_an_invoices_total_excuses_only_its_unread_figures(event, outcome, tmp_path):
    found = on_every_road(event, f'[input]\ncharged = "charged"\n{COMBINED}', tmp_path)
    assert found in (outcome, ("unread_field", outcome))


@pytest.mark.parametrize(
    ("config", "event", "label"),
    [
        ('[policies.split]\nmode = "floor"', transaction(split=SPLIT), "split"),
        ('[input]\nonly = { type = ["sale", "refund"] }', transaction(type="refund"), "type"),
        ('[input]\ndiscount_percent = "pct"', invoice(TAXED, PCT=5), "PCT"),
        ('[input]\naccount = "of.name"', transaction(Of={"name": "a"}), "Of.name"),
        (
            '[policies.coins]\nlines = "each"\nincrement = "0.05"',
            invoice({"amount": "99.98"}, policy="coins", amount="100.00", vat_rate="8.1"),
            "vat_rate",
        ),
        (
            "",
            transaction(
                amount=None, account="a", policy="refundable", refund_of="c", Refund_All=False
            ),
            "Refund_All",
        ),
    ],
)
def test_no_setting_lets_a_doubt_slip_by(config, event, label):
    assert told(Offline(config).one(event)) == ("unread_field", label)


def test_a_field_that_is_not_read_names_a_policy_that_would_read_all():
    assert "such as split" in Offline().one(transaction(split=SPLIT))["message"]
    assert "such as shared" in Offline(COMBINED).one(invoice(TAXED, split=SPLIT))["message"]


def test_words_for_a_refund_count_in_every_object_on_the_way_to_the_amount():
    offline = Offline('[input]\namount = "data.object.amount"')
    sale = {"id": "1", "currency": "USD", "type": "sale", "data": {"object": {"amount": "5"}}}
    deep = {"object": {"amount": "5", "object": "credit_note"}}
    events, errors = offline.send(
        sale, sale | {"type": "refund", "id": "2"}, sale | {"data": deep, "id": 3}
    )
    assert (len(events), [told(error)[1] for error in errors]) == (
        1,
        ["type", "data.object.object"],
    )


def test_a_row_of_a_table_is_held_to_the_words_for_a_refund():
    table = "id,Type,amount,currency\n1,sale,5,USD\n2,Refund,5,USD\n3,Refund,-2,USD\n"
    assert [bool(row.refusal) for _, row in rows(table)] == [False, True, False]
    assert rows(table, only={"Type": ["Refund"]})[1][1].refusal
    assert not rows(table, columns={"sign": "none"})[1][1].refusal


def test_a_file_is_held_to_the_fields_and_the_letter_case_that_a_worker_is():
    table = "id,amount,currency,fx\n1,5,USD,\n2,5,USD,1.1\n"
    assert [bool(row.refusal) for _, row in rows(table)] == [False, True]
    assert rows(encoded(transaction(Policy="half_even")))[0][1].refusal
    in_capitals = {"ID": "1", "AMOUNT": "5", "CURRENCY": "USD", "POLICY": "half_even"}
    assert rows(encoded(in_capitals))[0][1].policy == "half_even"


def test_a_file_in_a_code_page_may_end_in_padding():
    assert (
        rows("id,amount,currency\n1,\u20ac1.50,EUR\n\x1a".encode("cp1252"))[0][1].amount == "1.50"
    )


@pytest.mark.parametrize(
    ("mapping", "event", "label"),
    [
        (
            'amount = "sums.total"\nignore = ["sums"]',
            invoice(TAXED, sums={"total": 50}),
            "sums.total",
        ),
        ('amount = "cents"\nignore = ["*"]', transaction(cents=1999), "cents"),
        (
            'line_tax_rate = "vat"\nignore = ["lines"]',
            invoice({"amount": 1, "vat": 0.2}),
            "lines.0.vat",
        ),
        ('split = "payees"\nignore = ["payees"]', transaction(payees=SPLIT), "payees"),
    ],
)
def test_ignore_hides_no_path_that_is_set(mapping, event, label):
    error = Offline(f"[input]\n{mapping}").one(event)
    assert told(error)[1] == label
    assert "to ignore" not in error["message"]


def test_ignore_hides_no_path_that_is_set_to_its_default():
    event = invoice(TAXED, amount="50.00")
    assert told(halfcent.settle(event, {"input": {"ignore": ["amount"]}})) == "119.00"
    with pytest.raises(halfcent.Rejected, match=r"amount: '50\.00' is not read"):
        halfcent.settle(event, {"input": {"amount": "amount", "ignore": ["amount"]}})


def test_what_publish_was_told_to_ignore_is_no_doubt_for_the_worker():
    config = '[input]\nignore = ["split"]'
    read = Decoder(settings_of(config).rulebook, reads_all=True).decode(
        encoded(transaction(split=SPLIT)), []
    )
    published = Offline(config).one(*encode_transactions([read]), headers=[UNMAPPED_HEADER])
    assert told(published) == "3.55"
    config, coupon = (
        '[input]\nignore = ["allowances.*"]',
        invoice(TAXED, allowances=[{"amount": 500}]),
    )
    read = Decoder(settings_of(config).rulebook, reads_all=True).decode(encoded(coupon), [])
    published = Offline(config).one(*encode_transactions([read]), headers=[UNMAPPED_HEADER])
    assert told(published) == "-476.00"


@pytest.mark.parametrize("row", [{"op": "r", "source": {}, "before": None}, {"__op": "r"}])
def test_a_snapshot_is_in_doubt_once_the_app_may_have_forgotten_its_rows(row):
    def snapshot(identifier):
        own = transaction(identifier)
        return row | ({"after": own} if "op" in row else own)

    at, mark = "after." * ("op" in row), next(iter(row))
    config = "[input]\n" + "".join(f'{n} = "{at}{n}"\n' for n in ("id", "amount", "currency"))
    offline = Offline(config)
    assert told(offline.one(snapshot("1"))) == "3.55"
    offline.now_ms = NOON_MS + 3 * DAY_MS
    assert told(offline.one(snapshot("1"))) == ("doubtful_field", mark)
    offline.restart(config + f'only = {{ {mark} = ["c", "r"] }}')
    assert told(offline.one(snapshot("2"))) == "3.55"


def test_each_edition_is_asked_only_about_the_ids_of_its_own_time():
    allowed = PRICED | {"allowances": [{"percent": "10"}]}
    offline = Offline("strict = false", edition=V0_2)
    assert told(offline.one(invoice(allowed, id="old"))) == "476.00"
    offline.restart("strict = false", V0_3)
    offline.one(invoice(PRICED, id="later"))
    offline.restart()
    assert offline.one(invoice(allowed, id="old")) is None
    assert offline.one(invoice(allowed, id="later"))["code"] == "id_conflict"


def test_a_worker_says_once_which_kinds_on_record_are_now_rejected(caplog):
    def announced(config):
        offline.restart(config)
        caplog.clear()
        announce_rejections(offline.partition.newly_rejected, settings_of(config).rulebook)
        return [message.split(" as ")[1].partition(". ")[0] for message in caplog.messages]

    offline = Offline("strict = false", edition=V0_3)
    offline.send(invoice(WEIGHED), invoice(TAXED, id="2", shipping="4.90"))
    assert announced("strict = false") == []
    assert announced('[input]\nignore = ["shipping"]') == ["unread_field at lines.weight_kg"]
    offline.one(transaction("commits the terms"))
    assert announced("") == []


def test_a_missing_member_of_a_line_names_what_the_line_has_and_the_setting():
    error = Offline().one(invoice({"quantity": 2, "price": "5.00"}))
    assert error["message"].startswith("lines.0.unit_price: it is required and is missing")
    assert "not read ('price'), set line_unit_price under [input]" in error["message"]


@pytest.mark.parametrize("write", [dict, json.dumps, lambda e: json.dumps(e, ensure_ascii=False)])
@pytest.mark.parametrize("field", ["id", "metadata", "note"])
def test_a_lone_surrogate_is_named(field, write):
    with pytest.raises(halfcent.Rejected, match=r"lone surrogate, U\+D83D.*malformed_record"):
        halfcent.settle(write(transaction() | {field: "cut \ud83d"}))
