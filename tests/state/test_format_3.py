"""What release 0.3 stored and emitted. Every release must agree; never write the file again."""

import json

import pytest

from halfcent.policies.edition import Edition
from halfcent.records.warning import WARNING_CODES
from tests.support.frozen import FROZEN, carry_rows, holds, tables_of
from tests.support.offline import Offline

SAMPLES = FROZEN[Edition.V0_3]
CONFIG, BATCHES = SAMPLES["config"], SAMPLES["batches"]
DOUBTFUL_BATCH = BATCHES[-1]


def send(offline, batch):
    offline.now_ms = batch["now_ms"]
    return offline.send(*(text.encode() for text in batch["inputs"]))


@pytest.fixture
def reopened():
    return Offline(CONFIG, tables=tables_of(SAMPLES), now_ms=DOUBTFUL_BATCH["now_ms"])


def test_its_edition_gives_the_same_events_letters_and_rows():
    offline = Offline(f"strict = false\n{CONFIG}", edition=Edition.V0_3)
    for batch in BATCHES:
        events, errors = send(offline, batch)
        assert holds(events, list(map(json.loads, batch["events"])))
        assert holds(errors, batch["errors"])
    frozen = tables_of(SAMPLES)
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
        doubts = [error for error in errors if not any(holds(error, e) for e in batch["errors"])]
        assert len(doubts) == len(settled)
        assert {error["code"] for error in doubts} <= {*WARNING_CODES, "unknown_charge"}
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


def test_its_note_of_where_the_ids_of_0_2_end_is_taken_over():
    def invoice(identifier, **fields):
        lines = [{"amount": "10"}]
        return {"id": identifier, "currency": "EUR", "policy": "invoice", "lines": lines} | fields

    offline, allowances = Offline(edition=Edition.V0_2), [{"amount": "1"}]
    offline.one(invoice("old", allowances=allowances))
    offline.restart(edition=Edition.V0_3)
    offline.one(invoice("later"))
    progress = json.loads(offline.tables["drift"][b"0/progress"])
    progress |= {"format": 3, "first_row_of_edition": progress.pop("edition_ends")["2"]}
    offline.tables["drift"][b"0/progress"] = json.dumps(progress).encode()

    offline.restart()
    assert offline.one(invoice("old", allowances=allowances)) is None
    assert offline.one(invoice("later", allowances=allowances))["code"] == "id_conflict"
