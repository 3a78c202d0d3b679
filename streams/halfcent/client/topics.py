"""Finding and creating an app's topics."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeVar

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from halfcent.client import connect
from halfcent.errors import GRANT_ACLS, HalfcentError, StateError, UnreachableError
from halfcent.settings.model import Settings

T = TypeVar("T")

START_AFRESH = (
    "To start afresh, use a new --app-id, and say with --start-from where it begins: "
    "what it reads that was settled before is settled again."
)
TOPIC_BYTES_MIN = 32 * 1024

_SPREAD_SECONDS_MAX = 5
_DEFAULT_MESSAGE_BYTES = 1_000_000  # where a managed service does not tell
_BATCH_OVERHEAD_BYTES = 128


class TopicFacts(NamedTuple):
    id: str
    partitions: int


class Topology(NamedTuple):
    facts: dict[str, TopicFacts]
    bytes_max: dict[str, int]
    """The most that one batch of records may hold, by topic."""
    warnings: dict[str, str]
    """By topic."""

    def homes(self, settings: Settings) -> int:
        return self.facts[settings.topics.drift].partitions

    def sources(self, settings: Settings, number: int) -> dict[str, tuple[str, int]]:
        inputs = self.facts[settings.topics.input].partitions
        return settings.topics.sources(number, self.homes(settings), inputs)


def describe(client: KafkaAdminClient, names: Iterable[str]) -> dict[str, TopicFacts]:
    """Topics that do not exist are left out."""
    found = {}
    for topic in client.describe_topics(list(names)):
        kind = errors.for_code(topic["error_code"])
        if kind is errors.NoError:
            found[topic["name"]] = TopicFacts(str(topic.get("topic_id")), len(topic["partitions"]))
        elif kind is not errors.UnknownTopicOrPartitionError:
            raise kind(topic["name"])
    return found


def existing(settings: Settings, *names: str) -> dict[str, TopicFacts]:
    """Describe topics that a worker must have made."""
    with connect.admin(settings) as client:
        found = describe(client, names)
    for name in names:
        if name not in found:
            raise HalfcentError(
                f"there is no topic {name} at {settings.broker}. Start a worker with "
                "`halfcent run`, or check --topic and --app-id."
            )
    return found


def configs_of(
    client: KafkaAdminClient, names: Collection[str], optional: Collection[str] = ()
) -> dict[str, dict[str, str]]:
    """An optional topic is left out if Kafka will not describe it."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in (*names, *optional)]

    def look_up() -> dict[str, dict[str, str]]:
        described = client.describe_configs(resources, config_filter="all")["topic"]
        _check_may_describe(client, [name for name in names if not described.get(name)])
        return {
            name: {key: entry["value"] for key, entry in config.items()}
            for name, config in described.items()
            if config
        }

    return once_all_are_known(look_up, names)


def _check_may_describe(client: KafkaAdminClient, names: list[str]) -> None:
    """kafka-python gives no settings, and no error, both for a refusal and for a new topic."""
    for topic in client.describe_topics(names) if names else ():
        allowed = topic.get("authorized_operations")
        if allowed and "DESCRIBE_CONFIGS" not in allowed:
            raise HalfcentError(
                f"Kafka's ACLs refuse this user DescribeConfigs on {topic['name']}; {GRANT_ACLS}"
            )


def once_all_are_known(look_up: Callable[[], dict[str, T]], names: Collection[str]) -> dict[str, T]:
    """A new topic reaches the brokers of a cluster one by one."""
    deadline = time.monotonic() + _SPREAD_SECONDS_MAX
    while unknown := set(names) - (found := look_up()).keys():
        if time.monotonic() > deadline:
            raise UnreachableError(
                f"Kafka does not describe {min(unknown)}; allow Describe and DescribeConfigs on it"
            )
        time.sleep(0.1)
    return found


def batch_bytes_max(config: Mapping[str, str]) -> int:
    return int(config.get("max.message.bytes") or _DEFAULT_MESSAGE_BYTES) - _BATCH_OVERHEAD_BYTES


def inspect(client: KafkaAdminClient, settings: Settings, facts: dict[str, TopicFacts]) -> Topology:
    """Read the topics' settings, and refuse those under which state would be lost."""
    topics = settings.topics
    check_partition_counts(settings, facts)
    written = [name for name in topics if name != topics.input]
    configs = configs_of(client, written, optional=[topics.input])
    warnings = {
        name: warning
        for name, config in configs.items()
        if (warning := check_cleanup(settings, name, config["cleanup.policy"]))
    }
    return Topology(facts, {name: batch_bytes_max(configs[name]) for name in written}, warnings)


def is_too_small(bytes_max: int) -> bool:
    return bytes_max + _BATCH_OVERHEAD_BYTES < TOPIC_BYTES_MIN


def check_partition_counts(settings: Settings, facts: Mapping[str, TopicFacts]) -> None:
    topics = settings.topics
    homes = facts[topics.drift].partitions
    for name in (topics.ids, topics.carry, topics.forward, topics.input):
        count = facts[name].partitions
        if count < homes or (count > homes and name != topics.input):
            raise repartitioned(f"{name} has {count} partitions, and {topics.drift} has {homes}")


def repartitioned(evidence: str) -> StateError:
    return StateError(
        f"the partition count changed: {evidence}. Only the input may grow: an app's own topics "
        f"must keep one count, or accounts would move away from their ids. {START_AFRESH}"
    )


def check_cleanup(settings: Settings, name: str, policy: str) -> str | None:
    """Raise StateError where a worker cannot go on, and give a warning where it can."""
    topics = settings.topics
    wanted = "compact" if name in topics.changelogs else "delete"
    if policy == wanted:
        return None
    harm = {
        topics.input: "a transaction is LOST if another with its key follows before it is read",
        topics.settled: "Kafka DELETES all but the latest settled event of each account",
        **dict.fromkeys(topics.changelogs, "stored state would expire"),
    }.get(name, "records with no key would be refused")
    message = f"{name} has cleanup.policy={policy}, so {harm}; set it to {wanted}"
    if name not in (topics.input, topics.settled):
        raise StateError(message)
    return message
