"""What the audit reads by itself, the decoder reads to the same result."""

from itertools import product

import pytest

from halfcent.audit.reading.plain_records import PlainReader
from halfcent.decoding.decoder import UNMAPPED_HEADER, Decoder
from halfcent.records.envelope import SCHEMA_ID_HEADER, TIME_HEADER
from tests.decoding.test_fuzz import RULES, SEEDS, mutants
from tests.support.connect import OLD_KEY
from tests.support.offline import settings_of
from tests.support.samples import BAD_RECORDS, encoded, transaction

PLAIN = [
    encoded(transaction(account="é", policy="cash", metadata={"a": [1, {"b": 2}], "c": "x"})),
    encoded(transaction(amount=-3.545, account=None, metadata={"c": "refund"})),
    encoded(transaction(amount="1234", currency="JPY", metadata=None)),
]
REFUNDABLE = 'rules = [{ when = { "metadata.c" = "x" }, policy = "shop" }]\n' + (
    "[policies.shop]\nrefundable_days = 5"
)


def readers(config):
    rulebook = settings_of(config).rulebook
    return PlainReader(rulebook), Decoder(rulebook)


@pytest.mark.parametrize("config", ["", "strict = true", RULES, REFUNDABLE])
def test_both_agree_on_damaged_records(config):
    plain, decoder = readers(config)
    bad = [encoded(value) for value, _ in BAD_RECORDS]
    read = {
        value: found
        for value in (*bad, *PLAIN, *mutants(PLAIN * 3 + SEEDS, 30_000))
        if (found := plain.read(value, [], 5))
    }
    assert len(read) > 150
    assert read == {value: decoder.decode(value, [], None, 5) for value in read}


def test_other_headers_and_the_lack_of_a_timestamp_change_nothing():
    plain, decoder = readers("")
    for value, header in product(PLAIN, [("traceparent", b"1"), ("a", None), UNMAPPED_HEADER]):
        assert plain.read(value, [header], None) == decoder.decode(value, [header])


@pytest.mark.parametrize(
    ("config", "fields", "headers"),
    [
        ("", {"refund_of": "a"}, []),
        ("", {"policy": "invoice"}, []),
        ("", {}, [(TIME_HEADER, b"1")]),
        ("", {}, [(SCHEMA_ID_HEADER, b"1")]),
        ("", {}, [OLD_KEY]),
        ('compare = ["invoice"]', {}, []),
        ('[input]\namount_format = "minor_units"', {}, []),
        (REFUNDABLE, {"metadata": {"c": "x"}}, []),
    ],
)
def test_all_else_is_left_to_the_decoder(config, fields, headers):
    assert readers(config)[0].read(encoded(transaction(**fields)), headers, 5) is None
