"""Choosing the optional readers that the settings ask for."""

from typing import TYPE_CHECKING

from halfcent.errors import ConfigError
from halfcent.settings.model import Settings

if TYPE_CHECKING:
    from halfcent.decoding.avro import AvroReader


def avro_reader(settings: Settings) -> "AvroReader | None":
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
