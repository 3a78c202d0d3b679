"""Choosing the optional readers that the settings ask for."""

from halfcent.decoding.framing import Unframes
from halfcent.settings.model import Settings


def schema_reader(settings: Settings) -> Unframes | None:
    if settings.schema_registry_url is None:
        return None
    from halfcent.decoding.registry.client import Registry
    from halfcent.decoding.registry.lookup import Lookup
    from halfcent.decoding.registry.reader import RegistryReader

    subject = settings.schema_registry_subject or f"{settings.topic}-value"
    return RegistryReader(Lookup(Registry(settings), subject))
