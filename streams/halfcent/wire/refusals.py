"""Telling the Kafka errors that a retry cures from those that need the user."""

from aiokafka import errors

from halfcent.errors import GRANT_ACLS
from halfcent.wire.writer import TRANSACTION_TIMEOUT_SECONDS

# A new producer, with a new fence, leaves these behind.
_CURED_BY_FENCING = (
    errors.ProducerFenced,
    errors.InvalidProducerEpoch,
    errors.InvalidProducerIdMapping,
    errors.InvalidTxnState,
    errors.OutOfOrderSequenceNumber,
    errors.UnknownProducerId,
    errors.TransactionCoordinatorFenced,
    errors.ConcurrentTransactions,
    errors.BrokerNotAvailableError,
    errors.ReplicaNotAvailableError,
    errors.KafkaTimeoutError,
    errors.KafkaUnavailableError,
)
_ACL = f"Kafka's ACLs refuse this user {{what}}; {GRANT_ACLS}"
_REMEDIES: dict[type[BaseException], str] = {
    errors.MessageSizeTooLargeError: "a batch is over the max.message.bytes of {topic}; raise "
    "that setting to 1048588, which is Kafka's default",
    errors.RecordListTooLargeError: "a batch is over the segment.bytes of {topic}; raise it",
    errors.InvalidTimestampError: "{topic} refuses the time on this worker's records; correct "
    "this machine's clock, or the topic's message.timestamp settings",
    errors.InvalidTransactionTimeout: "the brokers' transaction.max.timeout.ms is too low; raise "
    f"it to {TRANSACTION_TIMEOUT_SECONDS * 1000} or more",
    errors.UnsupportedForMessageFormatError: "{topic} has a message format with no transactions; "
    "raise its message.format.version",
    errors.CorruptRecordException: "a batch is damaged ({error}); check the brokers' disks",
    errors.InvalidSessionTimeoutError: "the brokers refuse this session_timeout_seconds; set it "
    "between their group.min.session.timeout.ms (6 s by default) and group.max.session.timeout.ms",
    errors.InconsistentGroupProtocolError: "another program's consumers are in a group with this "
    "app's name; choose another --app-id",
    errors.TopicAuthorizationFailedError: _ACL.format(what="a topic ({error})"),
    errors.GroupAuthorizationFailedError: _ACL.format(what="its group ({error})"),
    errors.TransactionalIdAuthorizationFailed: _ACL.format(what="a transactional id ({error})"),
}
_OTHER = (
    "Kafka refuses a request for {topic} with {error!r}; the broker's log says why, and "
    "`halfcent doctor` checks the usual causes"
)
# A topic that refused a batch may refuse the broker's own abort marker too. The broker does not
# send that again, and no producer can take over the transactional id until it has restarted.
_STUCK = (
    "{refusal}. Kafka has not ended the refused transaction either: if that lasts, restart the "
    "broker that coordinates it"
)


def refusal_in(error: BaseException, earlier: str | None = None) -> str | None:
    """Give the cause and the remedy, or None where trying again is the remedy.

    `earlier` is the refusal that ended the attempt before, if nothing has got through since.
    """
    if earlier and isinstance(error, TimeoutError):
        return _STUCK.format(refusal=earlier)
    topic = next(iter(getattr(error, "__notes__", ())), "this app")
    while type(error) is errors.KafkaError and error.__cause__:  # aiokafka's sender wraps some
        error = error.__cause__
    if not isinstance(error, errors.KafkaError):
        return None
    if error.retriable or isinstance(error, _CURED_BY_FENCING):
        return None
    return _REMEDIES.get(type(error), _OTHER).format(topic=topic, error=error)
