"""What every member of the table of fields must bring. A failure says what a new one lacks."""

import json
from pathlib import Path

import msgspec
import pytest

from halfcent.audit.reading.terms import TermsHistory
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.recount import Recount
from halfcent.client.publish import encode_transactions
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.doubts.checks import CHECKS
from halfcent.decoding.mapped.leftovers import SEARCHES
from halfcent.policies.edition import V0_2, V0_3
from halfcent.policies.fields import Form
from halfcent.policies.kinds.invoice.fields import LINES
from halfcent.policies.kinds.registry import PATHS, PLACES
from halfcent.records.event import SettledEvent
from halfcent.state.stored import decode_terms
from halfcent.state.window import fingerprints
from tests.support.frozen import FROZEN
from tests.support.offline import Offline
from tests.support.samples import encoded

ROOT = Path(__file__).parents[2]
UNRELEASED = f"edition {max(FROZEN) + 1}"
EXAMPLES = {Form.NAME: "S", Form.FLAG: True, Form.MONEY: "6.00"}
OF_A_LINE = [
    (name, member)
    for name, _, member in LINES.member.form.item.members
    if member.is_standard and isinstance(member.form, Form)
]
each_member_of_a_line = pytest.mark.parametrize(
    ("name", "member"), OF_A_LINE, ids=[name for name, _ in OF_A_LINE]
)


def invoice_with(name=None, member=None):
    line = {"quantity": "2", "unit_price": "3.00", "tax_rate": "10"}
    line |= {name: EXAMPLES.get(member.form, "4")} if name else {}
    return {"id": "1", "currency": "EUR", "policy": "invoice", "lines": [line]}


@pytest.mark.parametrize("edition", FROZEN)
def test_a_released_edition_reads_the_members_that_its_release_did(edition):
    released = json.loads(FROZEN[edition]["tables"]["drift"]["0/terms/0"])["terms"]["input"]
    read = {place.setting for place in PLACES if place.member.since <= edition}
    assert read == released.keys() & PATHS.keys(), (
        f"a new Member must name {UNRELEASED}, or repeats of old events become conflicts"
    )


@pytest.mark.parametrize("edition", FROZEN)
def test_a_released_edition_has_the_checks_that_its_release_did(edition):
    count = sum(since == edition for since, _ in (*CHECKS, *SEARCHES))
    assert count == {V0_2: 0, V0_3: 7}[edition], (
        f"a new check must name {UNRELEASED}, or the audit calls old events wrong"
    )


@pytest.mark.parametrize("edition", FROZEN)
def test_the_audit_accepts_the_events_that_a_release_wrote(edition):
    frozen = FROZEN[edition]
    history = TermsHistory([decode_terms(frozen["tables"]["drift"]["0/terms/0"])], None)
    inputs = [text.encode() for batch in frozen["batches"] for text in batch["inputs"]]
    recount = Recount(history, Remembered())
    for text in (text for batch in frozen["batches"] for text in batch["events"]):
        event = msgspec.json.decode(text, type=SettledEvent)
        cause = history[0].decoder.decode(inputs[int(event.source.rpartition("/")[2])], [])
        assert recount.check(event, history[0], cause) == [], (
            "the audit must expect a new field or result only from its edition on: ask the "
            "period's rulebook.edition, as audit/recompute/booking.py does for booked_on"
        )


@each_member_of_a_line
def test_a_figure_changes_the_invoice(name, member):
    before, after = (Offline().one(invoice_with(*sent)) for sent in ((), (name, member)))
    assert member.form is Form.NAME or name == "amount" or after != before, (
        f"{name} is read and then passed over: use it where a line is worked out"
    )


@each_member_of_a_line
def test_a_member_tells_a_repeat_from_a_conflict(name, member):
    offline = Offline()
    offline.one(invoice_with())
    assert offline.one(invoice_with(name, member))["code"] == "id_conflict"


@each_member_of_a_line
def test_a_repeat_from_before_a_members_edition_is_a_duplicate(name, member):
    for edition in FROZEN:
        offline, event = Offline("strict = false", edition=edition), invoice_with(name, member)
        assert "settled_amount" in offline.one(event)
        offline.restart()
        assert offline.one(event) is None


@each_member_of_a_line
def test_the_audit_works_a_member_out_and_publish_passes_it_on(name, member):
    offline, sent = Offline(), invoice_with(name, member)
    event = msgspec.json.decode(json.dumps(offline.one(sent)), type=SettledEvent)
    history = TermsHistory(offline.totals.terms(0), None)
    decoder = Decoder(history[0].rulebook)
    cause = decoder.decode(encoded(sent), [])
    assert Recount(history, Remembered()).check(event, history[0], cause) == [], (
        f"the audit does not know what {name} does to a line: add it to audit/recompute/bills.py"
    )
    published = decoder.decode(*encode_transactions([cause]), [])
    assert fingerprints([published]) == fingerprints([cause])


@pytest.mark.parametrize("setting", PATHS)
def test_a_member_is_documented(setting):
    schema = (ROOT / "schemas/transaction.schema.json").read_text(encoding="utf-8")
    name = PATHS[setting]
    assert name is None or f'"{name}"' in schema, (
        f"describe {name} in schemas/transaction.schema.json, and in docs/billing.md"
    )
