"""Whether a worker's requests would be allowed, and its transactions and group would work."""

from collections.abc import Iterator

from aiokafka import errors
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import EndTxnRequest

from halfcent.client.creation import partitions_for
from halfcent.doctor.check import ERROR, OK, WARNING, Cluster, Finding
from halfcent.wire.writer import TRANSACTION_TIMEOUT_SECONDS

_INTERNAL_LOGS = {
    "__transaction_state": "transaction.state.log.replication.factor",
    "__consumer_offsets": "offsets.topic.replication.factor",
}


def check_acls(cluster: Cluster) -> Iterator[Finding]:
    settings, names = cluster.settings, cluster.settings.topics
    needed: dict[str, tuple[str, ...]] = dict.fromkeys(names, ("READ", "WRITE", "DESCRIBE_CONFIGS"))
    needed |= {names.input: ("READ",), names.rejected: ("WRITE", "DESCRIBE_CONFIGS")}
    if settings.predecessor:
        needed[settings.of_app(settings.predecessor).topics.drift] = ("READ", "WRITE")
    lacking: dict[str, tuple[str, ...]] = {
        f"topic {name}": ("DESCRIBE", *needed[name]) for name in cluster.hidden
    }
    for name, topic in cluster.described.items():
        allowed = topic.get("authorized_operations") or ["ALL"]  # an old broker does not tell
        if "ALL" not in allowed:
            lacking[f"topic {name}"] = tuple(op for op in needed[name] if op not in allowed)
    homes = range(partitions_for(settings, cluster.facts))
    endings = [*map(str, homes), *(["start"] if settings.start_from else [])]
    # Kafka checks the ACLs first, and then refuses each of these, since they name nobody.
    probes = {
        f"group {settings.app_id}": (HeartbeatRequest(settings.app_id, 0, "doctor"), "READ"),
        **{
            f"transactional id {name}": (EndTxnRequest(name, -1, -1, False), "WRITE")
            for name in (f"{settings.app_id}-{ending}" for ending in endings)
        },
    }
    for resource, (request, operation) in probes.items():
        code = cluster.log.run(cluster.log.reader.ask_any_broker(request)).error_code
        refusals = errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed
        if errors.for_code(code) in refusals:
            lacking[resource] = (operation,)
    for resource, operations in lacking.items():
        if operations:
            spelt = ", ".join(op.title().replace("_", "") for op in operations)
            remedy = f"Grant {spelt} on it; docs/clusters.md lists every ACL"
            yield Finding(ERROR, f"the ACLs refuse this user the {resource}", remedy)
    if not any(lacking.values()):
        yield Finding(
            OK, "a worker may use the group, its transactional ids, and each topic that exists"
        )


def check_transactions(cluster: Cluster) -> Iterator[Finding]:
    config, brokers = cluster.broker_config, len(cluster.brokers)
    if not config:
        yield Finding(
            WARNING,
            "the brokers do not show their settings to this user, so their limits are unchecked",
            "Nothing, if a worker becomes ready; it names any limit that stops it",
        )
        return
    findings = []
    internal = {t["name"]: t for t in cluster.admin.describe_topics(list(_INTERNAL_LOGS))}
    for topic, setting in _INTERNAL_LOGS.items():
        partitions = internal[topic]["partitions"]
        if not partitions and int(config[setting]) > brokers:
            message = (
                f"Kafka cannot make {topic}: {setting} is {config[setting]}, with {brokers} brokers"
            )
            findings.append(Finding(ERROR, message, f"Set {setting} to {brokers}, or add brokers"))
        elif any(partition["leader_id"] < 0 for partition in partitions):
            message = f"a partition of {topic} has no leader"
            findings.append(Finding(ERROR, message, "Bring its brokers back"))
    in_sync = [len(p["isr_nodes"]) for p in internal["__transaction_state"]["partitions"]]
    if min(in_sync, default=brokers) < int(config["transaction.state.log.min.isr"]):
        message = (
            "the transaction log has fewer replicas in sync than transaction.state.log.min.isr"
        )
        findings.append(Finding(ERROR, message, "Bring its brokers back, or lower that setting"))
    if int(config["transaction.max.timeout.ms"]) < TRANSACTION_TIMEOUT_SECONDS * 1000:
        remedy = f"Raise it to {TRANSACTION_TIMEOUT_SECONDS * 1000} or more"
        findings.append(
            Finding(ERROR, "the brokers' transaction.max.timeout.ms is too low", remedy)
        )
    low, high = (int(config[f"group.{end}.session.timeout.ms"]) / 1000 for end in ("min", "max"))
    if not low <= cluster.settings.session_timeout_seconds <= high:
        remedy = f"Set it to between {low:g} and {high:g}"
        findings.append(Finding(ERROR, "the brokers refuse this session_timeout_seconds", remedy))
    yield from findings or [Finding(OK, "the brokers can run a worker's transactions and group")]
