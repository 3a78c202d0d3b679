"""What release 0.3 stored and emitted. Every release must agree; never write the file again."""

import json
from pathlib import Path

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.policies.edition import Edition
from halfcent.records.warning import WARNING_CODES
from halfcent.state.window import fingerprints
from tests.support.frozen import carry_rows, holds, tables_of
from tests.support.offline import Offline, settings_of

FROZEN = json.loads(Path(__file__).with_name("format_3.json").read_text(encoding="utf-8"))
CONFIG, BATCHES = FROZEN["config"], FROZEN["batches"]
DOUBTFUL_BATCH = BATCHES[-1]


def send(offline, batch):
    offline.now_ms = batch["now_ms"]
    return offline.send(*(text.encode() for text in batch["inputs"]))


@pytest.fixture
def reopened():
    return Offline(CONFIG, tables=tables_of(FROZEN), now_ms=DOUBTFUL_BATCH["now_ms"])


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


def test_its_edition_gives_the_same_events_letters_and_rows():
    offline = Offline(f"strict = false\n{CONFIG}", edition=Edition.V0_3)
    for batch in BATCHES:
        events, errors = send(offline, batch)
        assert holds(events, list(map(json.loads, batch["events"])))
        assert holds(errors, batch["errors"])
    frozen = tables_of(FROZEN)
    assert offline.tables["ids"] == frozen["ids"]
    assert holds(carry_rows(offline.tables), carry_rows(frozen))
    for key, text in frozen["drift"].items():
        row = json.loads(text)
        if key == b"0/progress":
            del row["format"]
        assert holds(json.loads(offline.tables["drift"][key]), row), key


def test_only_its_doubtful_events_have_another_outcome_today():
    offline = Offline(CONFIG)
    for batch in BATCHES:
        events, errors = send(offline, batch)
        settled = {event["id"]: event for event in map(json.loads, batch["events"])}
        assert all(holds(event, settled.pop(event["id"])) for event in events)
        doubts = [error for error in errors if error["code"] in WARNING_CODES]
        assert len(doubts) == len(settled)
    assert (events, len(doubts)) == ([], 10)


def test_a_repeat_of_anything_that_it_settled_is_a_duplicate(reopened):
    before = reopened.report["counts"]
    for batch in BATCHES:
        events, errors = reopened.send(*(text.encode() for text in batch["inputs"]))
        assert events == []
        assert [error["code"] for error in errors] == [error["code"] for error in batch["errors"]]
    after = reopened.report["counts"]
    assert after["duplicates"] == 2 * before["duplicates"] + before["settled"]
    assert after["warnings"] == before["warnings"] == 6


@pytest.mark.parametrize(
    ("charge", "rest"), [("charge", "-7.50"), ("invoice", "-89.69"), ("shared", "-75.77")]
)
def test_its_charges_are_refunded_to_their_end(reopened, charge, rest):
    event = reopened.one({"id": "rest", "account": "a", "policy": "credited", "refund_of": charge})
    assert (event["settled_amount"], event["refund"]["remaining"]) == (rest, "0.00")
