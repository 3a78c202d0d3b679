"""Finding a record's schema id, and keeping the schemas that have been fetched."""

from collections.abc import Iterable
from uuid import UUID

from halfcent.decoding.registry.formats import Reads, preparer
from halfcent.decoding.registry.framing import Doubt, Unframed, id_header, is_framed
from halfcent.decoding.registry.lookup import Lookup, SchemaId, UnusableError
from halfcent.records.envelope import SCHEMA_ID_HEADER, Headers
from halfcent.records.rejection import Code, Rejection

_UNUSABLE_KEPT_MAX = 10_000
_CHECK = "check the producer and schema_registry_url"


class RegistryReader:
    """`fetch` does the I/O ahead of time, so that `unframe` does none."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._schemas: dict[SchemaId, Reads] = {}
        self._doubts: dict[SchemaId, Doubt] = {}
        self._unusable: dict[SchemaId, str] = {}

    def is_missing_any(self, records: Iterable[tuple[bytes | None, Headers]]) -> bool:
        return bool(self._unknown_ids(records))

    def fetch(self, records: Iterable[tuple[bytes | None, Headers]]) -> None:
        if len(self._unusable) > _UNUSABLE_KEPT_MAX:
            self._unusable.clear()
        for schema_id in self._unknown_ids(records):
            try:
                self._load(schema_id)
            except UnusableError as error:
                self._unusable[schema_id] = str(error)

    def unframe(self, value: bytes, headers: Headers) -> Unframed:
        header = id_header(headers)
        schema_id, rest = _split(header or value)
        if schema_id is None:
            raise _malformed(f"its header {SCHEMA_ID_HEADER} is no schema id; check the producer")
        if (read := self._schemas.get(schema_id)) is None:
            problem = self._unusable.get(schema_id, f"is not in the registry; {_CHECK}")
            raise _malformed(f"its schema, id {schema_id}, {problem}")
        doubt = self._doubts.get(schema_id)
        try:
            unframed = read(value, rest) if header else read(rest, None)
        except Rejection:
            raise
        except Exception as error:  # fastavro has no error type of its own for damaged data
            if doubt and doubt.is_refusal:
                raise _malformed(doubt.problem) from None
            raise _malformed(
                f"it does not fit schema {schema_id} ({error!r:.150}); {_CHECK}"
            ) from None
        return unframed._replace(doubt=doubt) if doubt else unframed

    def _unknown_ids(self, records: Iterable[tuple[bytes | None, Headers]]) -> set[SchemaId]:
        """An id that was not found is asked for again: it may have been registered since."""
        starts = {
            id_header(headers) or value[:5]
            for value, headers in records
            if value and is_framed(value, headers)
        }
        ids = (_split(start)[0] for start in starts)
        return {i for i in ids if i is not None and i not in self._schemas}

    def _load(self, schema_id: SchemaId) -> None:
        if (source := self._lookup.source(schema_id)) is None:
            return
        if (prepare := preparer(source.format)) is None:
            raise UnusableError(f"is {source.format!r:.40}; use Avro, Protobuf or JSON Schema")
        if doubt := self._lookup.doubt(schema_id):
            self._doubts[schema_id] = doubt
        try:
            self._schemas[schema_id] = prepare(source)
        except Exception as error:  # the libraries raise all sorts for a bad schema
            raise UnusableError(f"cannot be used ({str(error)[:200]}); {_CHECK}") from None


def _split(framed: bytes) -> tuple[SchemaId | None, bytes]:
    if framed[0] == 0 and len(framed) >= 5:
        return int.from_bytes(framed[1:5]), framed[5:]
    if framed[0] == 1 and len(framed) >= 17:
        return str(UUID(bytes=framed[1:17])), framed[17:]
    return None, b""


def _malformed(problem: str) -> Rejection:
    return Rejection(Code.MALFORMED_RECORD, f"record: {problem}")
