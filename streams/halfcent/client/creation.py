"""Creating topics, with as much of the best settings as a cluster allows."""

from collections.abc import Mapping, Sequence

from kafka import KafkaAdminClient, errors

from halfcent.client import connect, topics
from halfcent.client.topics import TOPIC_BYTES_MIN, TopicFacts, Topology
from halfcent.errors import HalfcentError, StateError
from halfcent.settings.model import Settings

Configs = Sequence[Mapping[str, str]]
"""A topic's settings, the best first. halfcent is exact under each."""

_COMPACT = {"cleanup.policy": "compact"}
_TIDY = _COMPACT | {
    # Recovery reads all that is not yet compacted, and the open segment never is.
    "segment.ms": str(60 * 60 * 1000),
    "min.compaction.lag.ms": str(60 * 1000),
    "delete.retention.ms": str(60 * 60 * 1000),
}
COMPACTED: Configs = (
    _TIDY | {"segment.bytes": str(8 * 1024 * 1024), "min.cleanable.dirty.ratio": "0.3"},
    _TIDY | {"segment.bytes": str(50 * 1024 * 1024), "segment.ms": str(4 * 60 * 60 * 1000)},
    _COMPACT,
)
DELETED: Configs = ({"cleanup.policy": "delete"}, {})

_SETTINGS_REFUSED = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)
_CREATION_REFUSED = (
    *_SETTINGS_REFUSED,
    errors.TopicAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.InvalidReplicationFactorError,
    errors.InvalidPartitionsError,
)


def wanted_topics(settings: Settings) -> dict[str, Configs]:
    names = settings.topics
    return dict.fromkeys(names, DELETED) | dict.fromkeys(names.changelogs, COMPACTED)


def deciding_topics(settings: Settings) -> list[str]:
    """Name the topics of which `partitions_for` must be told."""
    old_id = settings.predecessor
    return [*settings.topics, *([settings.of_app(old_id).topics.drift] if old_id else [])]


def partitions_for(settings: Settings, facts: Mapping[str, TopicFacts]) -> int:
    """Give the count for an app's missing topics: that of its own topics, or else its input's.

    An app that takes over needs a multiple of the old app's count.
    """
    names = settings.topics
    if own := facts.get(names.drift) or facts.get(names.forward):
        return own.partitions
    count = facts[names.input].partitions if names.input in facts else settings.partitions
    old = (
        facts.get(settings.of_app(settings.predecessor).topics.drift)
        if settings.predecessor
        else None
    )
    return count - count % old.partitions if old else count


def ensure_replay_marks(settings: Settings) -> None:
    with connect.admin(settings) as client:
        ensure(client, settings, {settings.topics.replay_marks: COMPACTED}, 1)


def prepare(settings: Settings) -> Topology:
    """Create a worker's topics, and refuse those that it could not use safely."""
    with connect.admin(settings) as client:
        partitions = partitions_for(settings, topics.describe(client, deciding_topics(settings)))
        facts = ensure(client, settings, wanted_topics(settings), partitions)
        topology = topics.inspect(client, settings, facts)
    for name, bytes_max in topology.bytes_max.items():
        if topics.is_too_small(bytes_max):
            raise StateError(f"{name}: raise its max.message.bytes to {TOPIC_BYTES_MIN} or more")
    return topology


def ensure(
    client: KafkaAdminClient, settings: Settings, wanted: Mapping[str, Configs], partitions: int
) -> dict[str, TopicFacts]:
    """Create those that are missing. Where that is refused, the error says what to create."""
    found = topics.describe(client, wanted)
    missing = [name for name in wanted if name not in found]
    for done, name in enumerate(missing):
        try:
            create(client, settings, name, wanted[name], partitions)
        except _CREATION_REFUSED as error:
            commands = (
                creation_command(settings, n, wanted[n], partitions) for n in missing[done:]
            )
            raise HalfcentError(
                f"Kafka will not create {name}: {connect.reason_of(error)}. Correct that, or have "
                "these topics created:\n" + "\n".join(commands)
            ) from None
    client.wait_for_topics(missing)
    return topics.once_all_are_known(lambda: topics.describe(client, wanted), wanted)


def create(
    client: KafkaAdminClient,
    settings: Settings,
    name: str,
    choices: Configs,
    partitions: int,
    validate_only: bool = False,
) -> None:
    """Raises Kafka's refusal of the last choice."""
    shape = {"num_partitions": partitions, "replication_factor": settings.replication_factor or -1}
    for configs in choices:
        try:
            client.create_topics({name: shape | {"configs": configs}}, validate_only=validate_only)
        except errors.TopicAlreadyExistsError:
            pass
        except _SETTINGS_REFUSED:
            if configs is choices[-1]:
                raise
            continue
        return


def creation_command(settings: Settings, name: str, choices: Configs, partitions: int) -> str:
    replication = settings.replication_factor
    return (
        f"kafka-topics.sh --bootstrap-server {','.join(settings.brokers)} --create --topic {name} "
        f"--partitions {partitions}{f' --replication-factor {replication}' if replication else ''} "
        f"--config cleanup.policy={choices[0]['cleanup.policy']}"
    )
