"""Whether the topics would keep what a worker writes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from kafka import errors

from halfcent.client import connect, creation, topics
from halfcent.doctor.check import ERROR, OK, WARNING, Cluster, Finding, from_error
from halfcent.errors import ConfigError, StateError
from halfcent.worker import guards


def check_topics(cluster: Cluster) -> Iterator[Finding]:
    settings = cluster.settings
    partitions = creation.partitions_for(settings, cluster.facts)
    findings, to_create = [], []
    for name, choices in creation.wanted_topics(settings).items():
        if name in cluster.facts or name in cluster.hidden:
            continue
        try:
            creation.create(cluster.admin, settings, name, choices, partitions, validate_only=True)
            to_create.append(name)
        except errors.BrokerResponseError as error:
            message = f"{name} is missing, and Kafka will not create it: {connect.reason_of(error)}"
            command = creation.creation_command(settings, name, choices, partitions)
            findings.append(Finding(ERROR, message, f"Correct that, or have it created: {command}"))
    if settings.topics.input in to_create:
        message = (
            f"the input topic {settings.topics.input} does not exist, so a worker would create it"
        )
        findings.append(Finding(WARNING, message, "Check --topic, if it should be there"))
    for name, config in cluster.configs.items():
        if name != settings.topics.input and topics.is_too_small(topics.batch_bytes_max(config)):
            remedy = f"Raise it to {topics.TOPIC_BYTES_MIN} or more"
            findings.append(Finding(ERROR, f"the max.message.bytes of {name} is too low", remedy))
    if cluster.facts.keys() >= set(settings.topics):
        topics.check_partition_counts(settings, cluster.facts)
    if drift_config := cluster.configs.get(settings.topics.drift):
        try:
            guards.check_terms_fit(settings, topics.batch_bytes_max(drift_config))
        except ConfigError as error:
            findings.append(from_error(error))
    created = f"a worker would create {', '.join(to_create)}" if to_create else "all are there"
    yield from findings or [Finding(OK, created)]


def check_replication(cluster: Cluster) -> Iterator[Finding]:
    # The topics of an app mostly share a fault, so each fault is said once.
    faults: defaultdict[Finding, list[str]] = defaultdict(list)
    for name, topic in cluster.described.items():
        if fault := _replication_fault(topic["partitions"], cluster.configs.get(name, {})):
            faults[fault].append(name)
    for fault, names in faults.items():
        yield fault._replace(message=f"{', '.join(names)}: {fault.message}")
    if not faults:
        yield Finding(OK, "each topic that exists can lose a broker")


def _replication_fault(partitions: list[dict[str, Any]], config: dict[str, str]) -> Finding | None:
    replicas = min(len(partition["replica_nodes"]) for partition in partitions)
    in_sync = min(len(partition["isr_nodes"]) for partition in partitions)
    needed = int(config.get("min.insync.replicas") or 0)
    durable = "For real money use replication 3 and min.insync.replicas=2"
    if any(partition["leader_id"] < 0 for partition in partitions):
        return Finding(ERROR, "a partition has no leader", "Bring its brokers back")
    if in_sync < needed:
        remedy = "Bring its brokers back" if replicas >= needed else "Add replicas, or lower it"
        return Finding(ERROR, f"{in_sync} in sync, and min.insync.replicas is {needed}", remedy)
    if config.get("unclean.leader.election.enable") == "true":
        message = "a failover may lose committed records, and so double others"
        return Finding(WARNING, message, "Set unclean.leader.election.enable=false")
    if replicas < 2 or needed == 1:
        return Finding(WARNING, "a record may be on one broker only, and be lost with it", durable)
    if in_sync < replicas:
        return Finding(WARNING, "a replica is out of sync", "Bring its broker back")
    return None


def check_cleanup(cluster: Cluster) -> Iterator[Finding]:
    findings, names = [], cluster.settings.topics
    for name, config in cluster.configs.items():
        try:
            if warning := topics.check_cleanup(cluster.settings, name, config["cleanup.policy"]):
                status = WARNING if name == names.input else ERROR
                findings.append(from_error(warning, status))
        except StateError as error:
            findings.append(from_error(error))
    if names.input in cluster.facts.keys() - cluster.configs.keys():
        message = f"this user may not see whether {names.input} is compacted, or its retention"
        findings.append(Finding(WARNING, message, "Grant DescribeConfigs on it"))
    yield from findings or [Finding(OK, "each topic that exists has the right cleanup.policy")]
