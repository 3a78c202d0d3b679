import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.partitioner import murmur2
from msgspec.structs import replace

from halfcent.records.envelope import Published, dead_letter, record_size, split_dead_letter
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import home_partition
from tests.support.offline import Offline
from tests.support.samples import BAD_RECORDS, transaction


@pytest.mark.parametrize(("value", "code"), BAD_RECORDS, ids=lambda value: str(value)[:40])
def test_a_bad_record_is_rejected_and_the_next_one_settles(value, code):
    events, (error,) = Offline().send(value, transaction("next"))
    assert (error["code"], [event["id"] for event in events]) == (code, ["next"])
    assert ": " in error["message"]
    assert error["message"].isprintable()


def test_numbers_are_passed_on_digit_for_digit():
    offline = Offline()
    metadata = b'{"rate": 0.10000000000000000001,\n "big": 1E+400}'
    offline.send(
        b'{"id":1,"amount":799.929496989092949698,"currency":"USD","metadata":%b}' % metadata
    )
    assert b'"amount":"799.929496989092949698"' in offline.raw_events[0]
    assert metadata in offline.raw_events[0]


@pytest.mark.parametrize(
    ("amount", "echoed"),
    [
        (" +3.50 ", "3.50"),
        (".5", "0.5"),
        ("-0.0", "0.0"),
        ("1e-7", "0.0000001"),
        (10**25, str(10**25)),
    ],
)
def test_the_amount_is_echoed_in_plain_notation(amount, echoed):
    assert Offline().one(transaction(amount=amount))["amount"] == echoed


def test_metadata_may_be_64_deep_and_brackets_in_strings_do_not_count():
    metadata = json.loads("[" * 64 + '"\\"[[[{{{"' + "]" * 64)
    assert Offline().one(transaction(metadata=metadata))["metadata"] == metadata


@given(st.binary(max_size=40), st.integers(1, 64))
def test_the_home_partition_is_kafkas_default(key, partitions):
    assert home_partition(key, partitions) == (murmur2(key) & 0x7FFFFFFF) % partitions


@pytest.mark.parametrize("part", ["key", "value", "headers"])
def test_a_dead_letter_is_cut_to_fit_whichever_part_is_large(part):
    large = [("h", b"x" * 900)] * 100 if part == "headers" else b"x" * 90_000
    record = replace(Published(5, 0, b"k", b"v", [("a", None)], 0), **{part: large})
    letter = dead_letter(record, Rejection(Code.TOO_LARGE, "why"), "app", "in", 2, 32_000)
    assert record_size(*letter) <= 32_000
    assert split_dead_letter(letter[2])[1]["truncated"] == "true"
