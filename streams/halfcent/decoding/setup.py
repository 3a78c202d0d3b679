"""Choosing the optional readers that the settings ask for."""

from halfcent.decoding.framing import Unframes
from halfcent.errors import ConfigError
from halfcent.settings.model import Settings


def schema_reader(settings: Settings) -> Unframes | None:
    if settings.schema_registry_url is None:
        return None
    try:
        from halfcent.decoding.avro import AvroReader
    except ModuleNotFoundError:
        raise ConfigError(
            "schema_registry_url: Avro needs fastavro; install halfcent with its extra `avro`"
        ) from None
    from halfcent.decoding.registry import Registry

    return AvroReader(Registry(settings))
