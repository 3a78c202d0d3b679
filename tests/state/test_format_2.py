"""What release 0.2 stored and emitted. Every release must agree; never write the file again."""

import json
from pathlib import Path

import pytest

from halfcent.records.envelope import Published, unwrap_forward, wrap_forward
from tests.support.frozen import carry_rows, holds, tables_of
from tests.support.offline import NOON_MS, Offline
from tests.support.samples import transaction

FROZEN = json.loads(Path(__file__).with_name("format_2.json").read_text(encoding="utf-8"))
CONFIG, BATCHES = FROZEN["config"], FROZEN["batches"]


@pytest.fixture
def reopened():
    offline = Offline(CONFIG, tables=tables_of(FROZEN))
    offline.now_ms = BATCHES[-1]["now_ms"]
    return offline


def test_the_same_input_gives_the_same_events_letters_and_rows():
    offline = Offline(CONFIG)
    for batch in BATCHES:
        offline.now_ms, inputs = batch["now_ms"], [text.encode() for text in batch["inputs"]]
        events, errors = offline.send(*inputs, timestamps=[batch["timestamp_ms"]] * len(inputs))
        for event, frozen in zip(events, batch["events"], strict=True):
            assert holds(event, json.loads(frozen)), frozen
        assert holds(errors, batch["errors"])
    frozen = tables_of(FROZEN)
    assert offline.tables["ids"] == frozen["ids"]
    assert holds(carry_rows(offline.tables), carry_rows(frozen))
    del frozen["drift"][b"0/start"]  # which only start_from writes
    assert offline.tables["drift"].keys() >= frozen["drift"].keys()
    for key, text in frozen["drift"].items():
        row = json.loads(text)
        if key == b"0/progress":
            del row["format"]
        assert holds(json.loads(offline.tables["drift"][key]), row), key


def test_a_forward_keeps_its_headers():
    headers = [(name, value.encode()) for name, value in FROZEN["forward_headers"]]
    published = Published(41, NOON_MS, b"k", b"{}", headers[:1], 2, ("zoë", "tx-1"))
    assert wrap_forward(published, 2, published.identity)[2] == headers
    assert unwrap_forward(Published(0, 0, b"k", b"{}", headers, 0)) == published


def test_a_repeat_of_anything_that_it_settled_is_a_duplicate(reopened):
    before = reopened.report
    for batch in BATCHES:
        events, errors = reopened.send(*(text.encode() for text in batch["inputs"]))
        assert events == []
        assert [error["code"] for error in errors] == [error["code"] for error in batch["errors"]]
    after = reopened.report
    assert (after["applied"], after["compared"]) == (before["applied"], before["compared"])
    counts = before["counts"]
    assert after["counts"]["duplicates"] == 2 * counts["duplicates"] + counts["settled"]


def test_carries_go_on_from_its_rows(reopened):
    carried = transaction("next", "0.004", policy="carry_forward", account="zoë")
    assert reopened.one(carried)["settled_amount"] == "0.01"
    halves = [{"party": "x", "weight": "1"}, {"party": "y", "weight": "1"}]
    split = transaction("next", "0.01", policy="carried_split", account="a", split=halves)
    assert [part["amount"] for part in reopened.one(split)["split"]] == ["0.00", "0.01"]


@pytest.mark.parametrize(
    ("charge", "rest", "first_parts"),
    [
        ("charge", "-0.51", []),
        ("split-charge", "-90.00", ["-67.50", "-22.50"]),
        ("long-charge", "-110.00", ["-1.00", "-1.00"]),
        ("rate-charge", "-27.68", []),
    ],
)
def test_its_charges_are_refunded_to_their_end(reopened, charge, rest, first_parts):
    event = reopened.one(
        {"id": "rest", "account": "a", "policy": "refundable", "refund_of": charge}
    )
    assert (event["settled_amount"], event["refund"]["remaining"]) == (rest, "0.00")
    assert [part["amount"] for part in event.get("split", [])[:2]] == first_parts
