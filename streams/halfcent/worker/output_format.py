"""Giving settled events the format that `output_format` asks for."""

from collections.abc import Iterable

from halfcent.decoding.registry.client import Registry
from halfcent.errors import UnreachableError
from halfcent.records import avro
from halfcent.records.envelope import Outgoing
from halfcent.settings.model import Settings


class OutputFormat:
    """A worker asks the registry once, so a later outage does not stop it. Raises ConfigError."""

    def __init__(self, settings: Settings) -> None:
        self._registry = Registry(settings)
        self._schema_ids: dict[str, int] = {}
        self.unregistered = settings.topics.of_events if settings.output_format == "avro" else []
        """The topics that nothing may be settled to yet."""
        if self.unregistered:
            avro.library()

    def register(self) -> None:
        """Blocks, and raises UnreachableError."""
        for topic in self.unregistered:
            try:
                self._schema_ids[topic] = self._registry.register(f"{topic}-value", avro.SCHEMA)
            except UnreachableError as error:
                raise UnreachableError(f"waiting to register {topic}-value: {error}") from None
        self.unregistered = []

    def written(self, topic: str, events: Iterable[Outgoing]) -> Iterable[Outgoing]:
        if (schema_id := self._schema_ids.get(topic)) is None:
            return events
        return ((key, avro.as_avro(json or b"", schema_id), own) for key, json, own in events)
