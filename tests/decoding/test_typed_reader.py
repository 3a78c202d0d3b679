"""The typed reader gives what the general reader gives, and reads what senders usually send."""

import pytest
from msgspec.structs import replace

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.standard.reader import StandardReader
from halfcent.policies.edition import Edition
from halfcent.records.rejection import Rejection
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction
from tests.support.sent_invoices import CONFIGS, sent_invoices

ORDINARY = (
    b'{"id":"a","currency":"EUR","policy":"invoice","number":"2027-1",%b"lines":['
    b'{"sku":"1234","description":"Tea [green]","quantity":3,"unit_price":1.99,"tax_rate":"5.5"},'
    b'{"id":2,"product":"Cup","quantity":1,"unit_price":"5.00","allowances":[{"percent":20}],'
    b'"taxes":[{"name":"GST","rate":5},{"name":"PST","rate":15}]}],'
    b'"charges":[{"amount":"4.90","taxes":[]}]}'
)
HEADERS = [("id", b"from-header")]


def observed(outcome):
    if isinstance(outcome, Rejection):
        return outcome.code, outcome.message
    if outcome is None:
        return None
    if outcome.extras:
        outcome.extras.worked.clear()
    return repr(replace(outcome, metadata=bytes(outcome.metadata)))  # this tells 1.0 from 1.00


@pytest.mark.parametrize("edition", list(Edition)[1:])
@pytest.mark.parametrize("config", CONFIGS)
def test_both_readers_give_one_result(config, edition, monkeypatch):
    rulebook = settings_of(CONFIGS[config]).rulebook
    rulebook.edition = edition
    values, read_all, typed = list(sent_invoices(config, 1, 600)), StandardReader.read_all, []

    def noted(reader, records):
        typed.extend(found := read_all(reader, records))
        return found

    monkeypatch.setattr(StandardReader, "read_all", noted)
    transactions, others = Decoder(rulebook).decode_all(values, [HEADERS] * len(values), {"id"})
    assert 100 < len(typed) < 500
    monkeypatch.setattr(StandardReader, "read_all", lambda *_: {})
    general = Decoder(rulebook)
    for index, value in enumerate(values):
        try:
            alone = general.decode(value, HEADERS)
        except Rejection as rejection:
            alone = rejection
        assert observed(others.get(index, transactions[index])) == observed(alone), value


@pytest.mark.parametrize("config", ["", 'compare = ["invoice_line_tax", "split"]'])
@pytest.mark.parametrize("amount", [b"", b'"amount":"16.00",'])
def test_an_ordinary_invoice_needs_no_general_reader(config, amount, monkeypatch):
    decoder = Decoder(settings_of(config).rulebook)
    monkeypatch.delattr(MappedReader, "read")
    (transaction,), others = decoder.decode_all([ORDINARY % amount], [[]], set())
    assert (transaction.amount, others) == ("15.99835", {})


def test_a_member_that_has_been_harmless_is_still_looked_into():
    offline, line = Offline("strict = true"), {"amount": "5", "product": "Cup", "sku": "1"}
    sent = [line, line | {"product": "0.25"}, line | {"sku": '{"deposit": "0.25"}'}]
    events, errors = offline.send(
        *(transaction(f"t{n}", None, policy="invoice", lines=[own]) for n, own in enumerate(sent))
    )
    assert (len(events), [error["code"] for error in errors]) == (1, ["unread_field"] * 2)


def test_an_invoice_under_a_policy_for_payments_is_told_which_policy_it_needs():
    event = b'{"id": "1", "currency": "EUR", "lines": [{"amount": "1", "tax_rate": "19"}]}'
    with pytest.raises(Rejection, match="does not read lines, so choose one for invoices"):
        Decoder(settings_of("").rulebook).decode(event, [])
