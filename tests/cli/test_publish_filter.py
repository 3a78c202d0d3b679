"""`publish` leaves out the rows that a worker would reject, and gives the worker's reasons."""

import json

from halfcent.cli.publish_filter import PublishFilter
from halfcent.decoding.decoder import Decoder
from halfcent.files.options import RowRun
from halfcent.files.seen_ids import SeenIds, temporary_database
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded, transaction


def filtered(events):
    """Give the ids that are sent, and the message of each row that is left out."""
    rulebook, messages = settings_of().rulebook, []
    row_filter, decoder = PublishFilter(rulebook), Decoder(rulebook)
    row_filter.bad.report = lambda source, rejection: messages.append(rejection.message)
    rows = [decoder.decode(encoded(event), [], None, None) for event in events]
    with temporary_database() as database:
        ((_, values),) = row_filter.records([RowRun(range(len(rows)), rows)], SeenIds(database))
    return [json.loads(value)["id"] for value in values], messages


def test_a_row_with_several_faults_gets_the_one_that_a_worker_would_name():
    events = [
        transaction("a", "1"),
        transaction("a", "1"),
        transaction("a", "2"),
        transaction("a", "2", policy="carry_forward"),
        transaction("b", "1", policy="carry_forward"),
        transaction("b", "2"),
        transaction("c", None, refund_of="x", percent="10"),
    ]
    _, errors = Offline().send(*events)
    assert len(errors) == 4
    assert filtered(events) == (["a", "a", "b"], [error["message"] for error in errors])


def test_a_refund_is_sent_though_its_charge_is_not_in_the_file_and_uses_up_its_id():
    refund = transaction("r", "-1", account="a", policy="refundable", refund_of="earlier")
    sent, (message,) = filtered([refund, refund | {"amount": "-2"}])
    assert sent == ["r"]
    assert message.startswith("id: 'r' was already used")
