"""A batch's framed records as JSON, so that `BatchReader` can read them like any others.

That reader does not see their schemas. So it gets only the records whose schema would tell
`MappedReader` nothing but the unit of their time. A fuzz test holds the two to one result.
"""

from collections.abc import Sequence

from halfcent.decoding.documents.declared import Kind, Schema
from halfcent.decoding.documents.document import PAYLOAD
from halfcent.decoding.registry.framing import Unframed, Unframes, is_framed
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import Headers
from halfcent.records.rejection import Rejection

_JSON_BYTES_MAX = 8 * 1024 * 1024
"""A few bytes can stand for a great deal of JSON, so only this much is held for one batch."""
_UNFOLLOWED = (Rejection, LookupError, ValueError)
"""What a schema raises for a path that it cannot follow."""


def unframe_all(
    registry: Unframes, values: Sequence[bytes], headers: Sequence[Headers]
) -> dict[int, Unframed]:
    """Give framed records by position. Those that are left out must be read one by one."""
    found, size = {}, 0
    for position, (value, pairs) in enumerate(zip(values, headers, strict=True)):
        if is_framed(value, pairs):
            try:
                found[position] = unframed = registry.unframe(value, pairs)
            except Rejection:
                continue
            size += len(unframed.json)
            if size > _JSON_BYTES_MAX:
                break
    return found


def prepare_for_columns(
    unframed: dict[int, Unframed], mapping: InputMapping, deferred: set[int]
) -> dict[int, str | None]:
    """Defer the records that need their schema. Gives the unit of the others' time, by position."""
    figures = [path.split(".") for path in (mapping.amount, mapping.charged) if path]
    names = [path.split(".") for path in (mapping.id, mapping.account)]
    time = mapping.time.split(".") if mapping.time else []
    if any(PAYLOAD in path for path in (time, *figures[1:])):
        deferred.update(unframed)  # an envelope on the way may have a schema of its own
        return {}
    # Under base64, only its schema can say that a string is text.
    plain_kinds = (Kind.OTHER,) if mapping.amount_format == "base64" else (Kind.OTHER, Kind.TEXT)

    def is_needed(schema: Schema) -> bool:
        for path in figures:
            if (figure := schema(path)) and (figure.default or figure.kind not in plain_kinds):
                return True
        return any((name := schema(path)) and name.scale for path in names)

    time_units = {}
    for position, (_, schema, doubt) in unframed.items():
        try:
            if doubt or is_needed(schema):
                deferred.add(position)
            elif time and (declared := schema(time)):
                time_units[position] = declared.time_unit
        except _UNFOLLOWED:
            deferred.add(position)
    return time_units
