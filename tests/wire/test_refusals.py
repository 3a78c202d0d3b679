import pytest
from aiokafka import errors

from halfcent.wire.refusals import refusal_in


@pytest.mark.parametrize(
    "error",
    [
        errors.ProducerFenced(),
        errors.NotLeaderForPartitionError(),
        errors.NotEnoughReplicasError(),
        errors.KafkaConnectionError(),
        errors.OutOfOrderSequenceNumber(),
        TimeoutError(),
    ],
    ids=lambda error: type(error).__name__,
)
def test_what_a_retry_or_a_new_fence_cures_is_no_refusal(error):
    assert refusal_in(error) is None


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (errors.MessageSizeTooLargeError, "max.message.bytes of paid; raise"),
        (errors.InvalidTimestampError, "paid refuses the time"),
        (errors.InvalidTransactionTimeout, "transaction.max.timeout.ms"),
        (errors.TransactionalIdAuthorizationFailed, "ACLs"),
        (errors.UnknownError, "for paid with UnknownError"),
    ],
)
def test_a_refusal_gives_its_cause_even_when_aiokafka_wraps_it(kind, words):
    wrapped = errors.KafkaError("Unexpected error during batch delivery")
    wrapped.__cause__ = kind()
    for error in (kind(), wrapped):
        error.add_note("paid")
        assert words in refusal_in(error)


def test_a_timeout_straight_after_a_refusal_keeps_its_cause_and_an_outage_does_not():
    earlier = refusal_in(errors.MessageSizeTooLargeError())
    assert refusal_in(TimeoutError(), earlier).startswith(earlier)
    assert refusal_in(errors.KafkaConnectionError(), earlier) is None
