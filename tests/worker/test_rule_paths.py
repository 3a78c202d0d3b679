from msgspec import Raw

from halfcent.policies.terms import Rule
from halfcent.records.transaction import Transaction
from halfcent.worker.services import RulePathWatch


def having(metadata):
    return Transaction("id", "1", "USD", None, None, Raw(metadata))


def test_a_rare_field_gets_time_and_an_absent_one_is_named_once(caplog):
    watch = RulePathWatch([Rule(policy="cash", when={"metadata.rare": "x", "metadata.lost": "x"})])
    watch.look_at([having(b'{"country": "CH"}')] * 999)
    assert not caplog.messages
    for _ in range(2):
        watch.look_at([having(b'{"rare": "y"}')])
    (message,) = caplog.messages
    assert "no event of the 1,000 read has 'metadata.lost'" in message
