"""The headers of settled events: the input's, but for those that describe the input's own body."""

from collections.abc import Iterable, Sequence
from itertools import repeat

from halfcent.records.envelope import NO_HEADERS, SCHEMA_ID_HEADER, TIME_HEADER, Headers, Record

CLOUDEVENTS_TYPE = "halfcent.settled.v1"

_OF_THE_BODY = (
    "content-type",
    "contenttype",
    "content_type",
    "content-encoding",
    "content-length",
    SCHEMA_ID_HEADER,
    TIME_HEADER,
    "__key_schema_id",
    "__typeid__",  # the class that Spring would read the value into
)
_OF_A_REGISTRY = ("apicurio.",)


def event_headers(
    records: Sequence[Record],
    names: set[str],
    sources: Sequence[str],
    cloudevents_source: str | None,
) -> Iterable[Headers]:
    """`names` has the name of every header of the records."""
    headers: Iterable[Headers] = (record.headers for record in records)
    if not names:
        headers = repeat(NO_HEADERS, len(records))
    prefixes = (*_OF_A_REGISTRY, "ce_") if cloudevents_source else _OF_A_REGISTRY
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
