"""Each quick way with an ordinary invoice gives what the general way gives."""

import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from halfcent.decoding.decoder import Decoder
from halfcent.policies.kinds.invoice.bill import Bill
from halfcent.policies.kinds.invoice.lines import Line
from halfcent.records.extras import Part
from halfcent.records.rejection import Rejection
from tests.support.invoice_samples import plain_lines
from tests.support.offline import Offline, settings_of
from tests.support.samples import transaction
from tests.support.sent_invoices import CONFIGS, sent_invoices

ORDINARY = (
    b'{"id":"a","currency":"EUR","policy":"invoice","number":"2027-1",%b"lines":['
    b'{"sku":"1234","description":"Tea [green]","quantity":3,"unit_price":1.99,"tax_rate":"5.5"},'
    b'{"id":2,"product":"Cup","tags":[],"amount":"4.00","tax_rate":20,"currency":"eur"}]}'
)


def observed(outcome):
    if isinstance(outcome, Rejection):
        return outcome.code, outcome.message
    if outcome.extras:
        outcome.extras.worked.clear()
    return repr(replace(outcome, metadata=bytes(outcome.metadata)))  # this tells 1.0 from 1.00


@pytest.mark.parametrize("config", CONFIGS)
def test_an_invoice_in_a_batch_is_read_as_it_is_alone(config, monkeypatch):
    decoder = Decoder(settings_of(CONFIGS[config]).rulebook)
    values, decode, left_over = list(sent_invoices(config, 1, 500)), decoder.decode, []

    def alone(value):
        try:
            return observed(decode(value, []))
        except Rejection as rejection:
            return observed(rejection)

    def noted(value, *rest):
        left_over.append(value)
        return decode(value, *rest)

    monkeypatch.setattr(decoder, "decode", noted)
    transactions, others = decoder.decode_all(values, [[]] * len(values), set())
    for index, value in enumerate(values):
        assert observed(others.get(index, transactions[index])) == alone(value), value
    assert 100 < len(left_over) < 400


@pytest.mark.parametrize("config", ["", 'compare = ["invoice_line_tax", "split"]'])
@pytest.mark.parametrize("amount", [b"", b'"amount":"11.10",'])
def test_an_ordinary_invoice_is_not_read_alone(config, amount, monkeypatch):
    decoder = Decoder(settings_of(config).rulebook)
    monkeypatch.delattr(Decoder, "decode")
    (transaction,), others = decoder.decode_all([ORDINARY % amount], [[]], set())
    assert (transaction.amount, others) == ("11.09835", {})


@pytest.mark.parametrize("name", Line.__struct_fields__)
def test_a_lines_fingerprint_has_each_field_that_is_listed(name):
    line = Line(**{name: "x" if name in ("id", "tax_category") else Decimal("1.50")})
    assert repr(line.fingerprinted()) == repr(Part.fingerprinted(line))
    assert line.fingerprinted() != Line().fingerprinted()


@pytest.mark.parametrize("policy", ["invoice", "invoice_line_tax", "included", "coarse_tax"])
def test_the_taxes_of_plain_lines_are_those_of_any_lines(policy, monkeypatch):
    chance = random.Random(2)
    invoices = [
        transaction(f"t{n}", None, policy=policy, lines=plain_lines(chance)) for n in range(200)
    ]
    quick, errors = Offline(CONFIGS["standard"]).send(*invoices)
    monkeypatch.setattr(Bill, "_plain_taxes", Bill._taxes)
    assert Offline(CONFIGS["standard"]).send(*invoices) == (quick, errors)
    assert len(quick) == len(invoices)


def test_an_invoice_under_a_policy_for_payments_is_told_which_policy_it_needs():
    event = b'{"id": "1", "currency": "EUR", "lines": [{"amount": "1", "tax_rate": "19"}]}'
    with pytest.raises(Rejection, match="does not read lines, so choose one for invoices"):
        Decoder(settings_of("").rulebook).decode(event, [])
