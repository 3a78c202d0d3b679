from collections import namedtuple

import pytest
from msgspec.structs import replace

from halfcent.decoding.decoder import Decoder
from halfcent.records.envelope import (
    FORWARD_HEADER,
    IDENTITY_HEADER,
    Published,
    unwrap_forward,
    wrap_forward,
)
from halfcent.records.transaction import Transaction, keys_of
from halfcent.settlement import routing
from halfcent.settlement.batch import Batch
from halfcent.settlement.reading import read_forwards
from tests.support.offline import settings_of
from tests.support.samples import account_at, encoded, transaction

AT_0, AT_1, AT_2 = (account_at(home, 3) for home in range(3))
RECORD = Published(41, 1000, b"key", b"value", [("traceparent", b"00")], 0)
FORWARD_OF_0_1 = b"key", b"value", [*RECORD.headers, (FORWARD_HEADER, b"0/41/1000")]


Routed = namedtuple("Routed", "records transactions keys forwarded")


class Router:
    """Gives what stays at home beside what is forwarded."""

    def __init__(self, *place):
        self._router = routing.Router(*place)

    def route_input(self, records, transactions, *rest):
        batch, keys = Batch(transactions), keys_of(transactions)
        return self._routed(self._router.route_input, records, batch, keys, *rest)

    def route_forwards(self, records, transactions):
        return self._routed(self._router.route_forwards, records, Batch(transactions), None)

    def _routed(self, route, records, batch, *rest):
        forwarded = route(records, batch, *rest)
        staying = [batch.transactions[index] for index in batch.undecided()]
        return Routed([records[i] for i in batch.undecided()], staying, keys_of(staying), forwarded)


def read_as(account, identifier="tx"):
    return [Transaction(identifier, "1", "USD", account)]


def arriving(outgoing):
    return unwrap_forward(Published(0, 2000, *outgoing, 0))


def forward_to_1():
    (outgoing,) = Router(0, 3).route_input([RECORD], read_as(AT_1), 0).forwarded[1]
    return outgoing


def test_a_batch_is_parted_by_account_or_else_by_id_and_keeps_its_order():
    readings = [(AT_1, "a"), (AT_0, "b"), (None, AT_2), (None, AT_0), (AT_1, "e"), (AT_0, "f")]
    records = [replace(RECORD, offset=offset) for offset in range(len(readings))]
    router = Router(0, 3)
    for _ in ("with nothing known", "with the accounts at home known"):
        routed = router.route_input(records, [read_as(*pair)[0] for pair in readings], 0)
        assert [record.offset for record in routed.records] == [1, 3, 5]
        assert list(routed.keys) == [AT_0.encode()] * 3
        sent = {home: [arriving(o).offset for o in out] for home, out in routed.forwarded.items()}
        assert sent == {1: [0, 4], 2: [2]}


def test_a_forward_settles_under_the_identity_that_its_sender_read():
    record = arriving(forward_to_1())
    assert record == replace(RECORD, identity=(AT_1, "tx"))
    decoder = Decoder(settings_of('[input]\naccount = "customer"').rulebook)
    record = replace(record, value=encoded(transaction("read otherwise", customer=AT_2)))
    forward = Published(0, 0, *wrap_forward(record, 0, record.identity), 1)
    records, batch, *_ = read_forwards([forward], decoder, 1000)
    routed = Router(1, 3).route_forwards(records, batch.transactions)
    assert [(t.account, t.id) for t in routed.transactions] == [(AT_1, "tx")]
    assert (routed.keys, routed.forwarded) == ([AT_1.encode()], {})


@pytest.mark.parametrize("forward", [forward_to_1(), FORWARD_OF_0_1])
def test_a_forward_never_gives_an_account_a_second_home(forward):
    router = Router(1, 3)
    router.route_forwards([arriving(forward)], read_as(AT_2))
    routed = router.route_input([RECORD], read_as(AT_2), 1)
    assert (list(routed.records), list(routed.forwarded)) == ([], [2])


def test_a_forward_with_no_identity_that_is_not_at_home_goes_on_once_more_from_its_source():
    record = arriving(FORWARD_OF_0_1)
    assert list(Router(1, 3).route_forwards([record], read_as(AT_1)).records) == [RECORD]
    routed = Router(1, 3).route_forwards([record], read_as(AT_2))
    assert not routed.records
    assert list(map(arriving, routed.forwarded[2])) == [replace(RECORD, identity=(AT_2, "tx"))]


@pytest.mark.parametrize(
    "origin", [None, b"0/1", b"0/ 1/2", b"0/+1/2", b"0/1_0/2", b"0/1/2\n", b"0/%d/2" % 2**63]
)
def test_a_forward_with_a_broken_origin_is_no_workers(origin):
    assert arriving((None, b"{}", [(FORWARD_HEADER, origin)])) is None


@pytest.mark.parametrize("identity", [None, b"{", b'["a"]', b'["a", ""]', b'["a", 1]', b'"\xff"'])
def test_a_forward_with_a_broken_identity_is_no_workers(identity):
    assert (
        arriving((None, b"{}", [(IDENTITY_HEADER, identity), (FORWARD_HEADER, b"0/1/2")])) is None
    )
