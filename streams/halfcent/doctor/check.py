"""What every check is given, and what it gives back."""

from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from halfcent.client import creation, topics
from halfcent.client.log import KafkaLog
from halfcent.client.topics import TopicFacts
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings

OK, WARNING, ERROR = "ok", "warning", "error"


class Finding(NamedTuple):
    """An error means that a worker could not run safely."""

    status: str
    message: str
    remedy: str | None = None


def from_error(error: Exception | str, status: str = ERROR) -> Finding:
    """halfcent's messages give the cause and then the remedy."""
    text = str(error)
    ends = [at for mark in ("; ", ". ") if (at := text.find(mark)) > 0]
    if not ends:
        return Finding(status, text, "Correct that, and run the doctor again")
    remedy = text[min(ends) + 2 :]
    return Finding(status, text[: min(ends)], remedy[:1].upper() + remedy[1:])


class Cluster:
    """What the doctor asks the cluster about once."""

    def __init__(self, settings: Settings, admin: KafkaAdminClient, log: KafkaLog) -> None:
        self.settings = settings
        self.admin = admin
        self.log = log
        self.brokers: list[int] = [b["broker_id"] for b in admin.describe_cluster()["brokers"]]
        self.described: dict[str, Any] = {}
        self.hidden: list[str] = []
        """The topics that the ACLs do not let this user describe."""
        for topic in admin.describe_topics(creation.deciding_topics(settings)):
            kind = errors.for_code(topic["error_code"])
            if kind is errors.NoError:
                self.described[topic["name"]] = topic
            elif kind is errors.TopicAuthorizationFailedError:
                self.hidden.append(topic["name"])
        self.facts: dict[str, TopicFacts] = {}
        self.configs: dict[str, dict[str, str]] = {}
        if self.described:
            self.facts = topics.describe(admin, self.described)
            own = self.described.keys() & set(settings.topics)
            self.configs = topics.configs_of(admin, [], optional=own)
        self.totals: Totals | None = None
        self.broker_config: dict[str, str] = {}
        """Empty where the ACLs or a managed service hide it."""
        with suppress(errors.KafkaError, LookupError):
            resource = ConfigResource(ConfigResourceType.BROKER, str(self.brokers[0]))
            (config,) = admin.describe_configs([resource], config_filter="all")["broker"].values()
            self.broker_config = {name: entry["value"] for name, entry in config.items()}
