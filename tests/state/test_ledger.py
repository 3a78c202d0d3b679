import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.records.rejection import Code, Rejection
from halfcent.settlement.partition import Partition
from halfcent.state import stored
from halfcent.state.ledger import Ledger
from halfcent.state.rows import Rows
from halfcent.state.stored import TABLES
from tests.support.offline import LAYOUT, NOON_MS, Offline, settings_of
from tests.support.samples import transaction


def test_a_flood_of_one_code_hides_no_other_and_each_note_has_its_id():
    offline = Offline("".join(f"[policies.{number:064d}]\n" for number in range(1200)))
    offline.send(transaction("comma", "1,5"))
    offline.send(*(transaction(f"flood-{n}", policy="missing") for n in range(25)))
    assert {(note.code, note.id, note.source) for note in offline.totals.latest_rejections()} == {
        ("invalid_amount", "comma", "in/0/0"),
        ("unknown_policy", "flood-24", "in/0/25"),
    }
    assert offline.totals.rejected_by_code() == {"invalid_amount": 1, "unknown_policy": 25}


@pytest.mark.parametrize("character", ["x", "\0", "\U0001f4b8"])
def test_the_rejections_row_drops_its_oldest_notes_to_fit_whatever_they_say(character):
    rows = Rows(0, {})
    ledger = Ledger(rows, {}, NOON_MS)
    for code in Code:
        ledger.note_rejections(Rejection(code, character * 99_999), 1, "in/0/0", character * 255, 0)
    ledger.write(NOON_MS)
    row = rows.get(stored.REJECTIONS)
    assert len(row) <= stored.ROW_BYTES_MAX
    assert stored.decode_rejections(row)[-1].code == code


@pytest.mark.parametrize(("first", "second"), [("true", "1"), ("0", "false"), ("[true]", "[1]")])
def test_a_rule_that_python_finds_equal_but_matches_otherwise_stores_new_terms(first, second):
    offline = Offline()
    for number, value in enumerate([first, first, second, second]):
        offline.restart(f'rules = [{{ when = {{ "metadata.cash" = {value} }}, policy = "cash" }}]')
        offline.send(transaction(number))
    terms = offline.totals.terms(0)
    assert [stored_terms.settled for stored_terms in terms] == [0, 2]
    written = [stored.encode(t.terms.rules[0].when["metadata.cash"]).decode() for t in terms]
    assert written == [first, second]


def test_forwards_are_read_from_the_first_that_was_ever_written():
    rulebook, rows = settings_of().rulebook, {name: Rows(0, {}) for name in TABLES}
    partition = Partition(
        0, LAYOUT, rulebook, Decoder(rulebook), rows, {"input": 5, "forward": 9}, 0
    )
    assert partition.progress.offsets == {"input": 5, "forward": 0}
