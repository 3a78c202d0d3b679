"""The headers of settled events: the input's, but for those that describe the input's own body."""

from collections.abc import Sequence

from halfcent.records.envelope import SCHEMA_ID_HEADER, Headers, header_names

CLOUDEVENTS_TYPE = "halfcent.settled.v1"

_OF_THE_BODY = (
    "content-type",
    "contenttype",
    "content_type",
    "content-encoding",
    "content-length",
    SCHEMA_ID_HEADER,
    "__key_schema_id",
    "__typeid__",  # the class that Spring would read the value into
)
_OF_A_REGISTRY = ("apicurio.",)


def event_headers(
    headers: list[Headers], sources: Sequence[str], cloudevents_source: str | None
) -> list[Headers]:
    prefixes = (*_OF_A_REGISTRY, "ce_") if cloudevents_source else _OF_A_REGISTRY
    names = header_names(filter(None, headers))
    if dropped := {n for n in names if n.lower() in _OF_THE_BODY or n.startswith(prefixes)}:
        headers = [[header for header in own if header[0] not in dropped] for own in headers]
    if not cloudevents_source:
        return headers
    shared: Headers = [
        ("content-type", b"application/json"),
        ("ce_specversion", b"1.0"),
        ("ce_source", cloudevents_source.encode()),
        ("ce_type", CLOUDEVENTS_TYPE.encode()),
    ]
    pairs = zip(headers, sources, strict=True)
    return [[*own, *shared, ("ce_id", source.encode())] for own, source in pairs]
