"""What release 0.2 stored and emitted. Every release must agree; never write the file again."""

import json
from pathlib import Path

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.records.envelope import Published, unwrap_forward, wrap_forward
from halfcent.state.window import fingerprints
from tests.support.offline import NOON_MS, Offline, settings_of
from tests.support.samples import transaction

FROZEN = json.loads(Path(__file__).with_name("format_2.json").read_text(encoding="utf-8"))
CONFIG, BATCHES = FROZEN["config"], FROZEN["batches"]


def frozen_tables():
    return {
        name: {
            key.encode(): bytes.fromhex(value) if name == "ids" else value.encode()
            for key, value in rows.items()
        }
        for name, rows in FROZEN["tables"].items()
    }


def holds(found, frozen):
    """Whether all that was frozen is still there. An object may have gained members."""
    if isinstance(frozen, dict):
        return all(name in found and holds(found[name], frozen[name]) for name in frozen)
    if isinstance(frozen, list):
        is_tally = frozen[:1] in (["applied"], ["compared"])  # it may have grown at its end
        return (is_tally or len(found) == len(frozen)) and all(map(holds, found, frozen))
    return found == frozen


def carry_rows(tables):
    """A charge's pieces are joined, and its array is numbered, since that may grow at its end."""
    rows = {key: row for key, row in tables["carry"].items() if b"/charge/" not in key}
    for key in sorted(tables["carry"].keys() - rows.keys()):
        name = key.partition(b"]")[0]
        rows[name] = rows.get(name, b"") + tables["carry"][key].partition(b" ")[2]
    return {k: dict(enumerate(json.loads(r))) if b"/charge/" in k else r for k, r in rows.items()}


@pytest.fixture
def reopened():
    offline = Offline(CONFIG, tables=frozen_tables())
    offline.now_ms = BATCHES[-1]["now_ms"]
    return offline


def test_every_policy_keeps_its_version_and_its_words():
    policies = settings_of(CONFIG).rulebook.policies
    found = {name: [policy.version, policy.describe()] for name, policy in policies.items()}
    assert holds(found, FROZEN["versions"])


def test_every_transaction_keeps_its_fingerprint():
    decoder = Decoder(settings_of(CONFIG).rulebook)
    for batch in BATCHES:
        for text, frozen in zip(batch["inputs"], batch["fingerprints"], strict=True):
            if frozen:
                (identity,), (content,) = fingerprints([decoder.decode(text.encode(), [])])
                assert (identity + content).hex() == frozen, text


def test_the_same_input_gives_the_same_events_letters_and_rows():
    offline = Offline(CONFIG)
    for batch in BATCHES:
        offline.now_ms, inputs = batch["now_ms"], [text.encode() for text in batch["inputs"]]
        events, errors = offline.send(*inputs, timestamps=[batch["timestamp_ms"]] * len(inputs))
        for event, frozen in zip(events, batch["events"], strict=True):
            assert holds(event, json.loads(frozen)), frozen
        assert holds(errors, batch["errors"])
    frozen = frozen_tables()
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
